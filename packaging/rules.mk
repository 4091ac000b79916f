# make install, make uninstall and make package. A package is a staged install, with
# the licence notices of what is linked in.

PREFIX ?= /usr/local
DESTDIR ?=
# mount(8) looks for its helpers in /sbin alone, whatever the prefix. A prefix
# other than the system's keeps them to itself, so that it needs no root.
HELPERDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/sbin,$(PREFIX)/sbin)

NFPM = .tools/nfpm
NFPM_VERSION = v2.48.0

PKG_ARCHES ?= amd64 arm64
PKG_MAINTAINER ?= The msrfs project
# A package's version must start with a digit and rise with time, which a bare commit hash does not.
PKG_VERSION ?= $(shell test -e .git || { echo 0; exit; }; \
	git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-/+/; s/-/./g' | grep . || \
	TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M --format='0~git%cd.%h' 2>/dev/null || echo 0)

# PKG_BINARY is what gets installed. PKG_NATIVE writes the man pages and completions.
PKG_NATIVE ?= bin/msrfs
PKG_BINARY ?= $(PKG_NATIVE)
PKG_INSTALL = DESTDIR='$(DESTDIR)' PREFIX='$(PREFIX)' HELPERDIR='$(HELPERDIR)' packaging/install

.PHONY: install uninstall package

# sudo often hides go. After a plain make, sudo make install then needs none.
install: $(if $(filter bin/msrfs,$(PKG_NATIVE)),$(if $(wildcard bin/msrfs),$(if $(shell command -v $(GO)),build),build))
	$(PKG_INSTALL) add '$(PKG_BINARY)' '$(PKG_NATIVE)'

uninstall:
	$(PKG_INSTALL) remove

package: build $(NFPM)
	mkdir -p dist
	GO='$(GO)' packaging/notices >dist/THIRD-PARTY-NOTICES
	set -e; for arch in $(PKG_ARCHES); do \
		GOOS=linux GOARCH=$$arch $(GO_BUILD) -o dist/msrfs-linux-$$arch ./cmd/msrfs; \
		$(call pack,deb,vendor-completions); \
		$(call pack,rpm,site-functions); \
	done
	rm -rf dist/stage
	cd dist && sha256sum msrfs-linux-* msrfs_*.deb msrfs-*.rpm THIRD-PARTY-NOTICES >SHA256SUMS
	@$(HAND_BACK) dist .tools

# pack makes a package of the kind $1 for $$arch. $2 is where such systems keep zsh's completions.
pack = rm -rf dist/stage; \
	DESTDIR=dist/stage PREFIX=/usr HELPERDIR=/usr/sbin ZSH_FUNCTIONS=$2 packaging/install add dist/msrfs-linux-$$arch '$(PKG_NATIVE)'; \
	gzip -9n dist/stage/usr/share/man/man*/*; \
	install -m 644 dist/THIRD-PARTY-NOTICES dist/stage/usr/share/doc/msrfs; \
	(cd dist/stage && PKG_ARCH=$$arch PKG_VERSION='$(PKG_VERSION)' PKG_MAINTAINER='$(PKG_MAINTAINER)' \
		'$(abspath $(NFPM))' package --config ../../packaging/nfpm.yaml --packager $1 --target ..)

$(NFPM):
	GOBIN='$(CURDIR)/.tools' $(GO) install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
