GO ?= go
# git describe --dirty would rewrite the index, as root under sudo.
DIRTY = $(shell test -e .git && git --no-optional-locks status --porcelain -uno 2>/dev/null | sed -n '1s/.*/-dirty/p')
VERSION ?= $(shell test -e .git && git describe --tags --always 2>/dev/null || echo unknown)$(DIRTY)
GO_BUILD = CGO_ENABLED=0 $(GO) build -buildvcs=false -ldflags '-X main.version=$(VERSION)'

LINT = .tools/golangci-lint
LINT_VERSION = v2.15.0
APIDIFF = .tools/apidiff
APIDIFF_VERSION = v0.0.0-20261211212107-2c960c75c82f
EXPORTED = codec fs gf metadata placement test/rig
FUZZ_TIME ?= 30s

# Mounts and loop devices need root. Only the programs that use them get it.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
AS_ROOT = $(if $(SUDO),-exec "'$(CURDIR)/test/as-root'")
GO_TEST = $(GO) test -buildvcs=false -count=1 $(AS_ROOT)

# Under sudo make, go keeps its caches in root's home, and what is built goes to the tree's owner.
ifneq ($(if $(SUDO),,$(SUDO_UID)),)
export HOME := $(shell echo ~root)
unexport XDG_CACHE_HOME XDG_CONFIG_HOME GOCACHE GOMODCACHE GOPATH GOENV GOTMPDIR
HAND_BACK = chown -hR --reference=.
else
HAND_BACK = :
endif

# The programs that each target runs, as PROGRAM:DEBIAN-PACKAGE.
MOUNT_TOOLS = fusermount3:fuse3
TEST_TOOLS = $(MOUNT_TOOLS) mkfs.ext4:e2fsprogs mkfs.xfs:xfsprogs mkfs.btrfs:btrfs-progs \
	git:git systemd:systemd rsync:rsync sqlite3:sqlite3 fio:fio setfacl:acl getfattr:attr \
	ssh:openssh-client sshd:openssh-server sshfs:sshfs mergerfs:mergerfs \
	smbd:samba smbclient:smbclient '/usr/lib*/*/samba/vfs/shadow_copy2.so:samba-vfs-modules' qemu-aarch64:qemu-user
BENCH_TOOLS = $(MOUNT_TOOLS) git:git mkfs.ext4:e2fsprogs mergerfs:mergerfs snapraid:snapraid \
	mkfs.btrfs:btrfs-progs ssh:openssh-client sshd:openssh-server tc:iproute2 gocryptfs:gocryptfs rsync:rsync
FEATURE_BENCHES = bench-compression bench-encryption bench-snapshots bench-backup

.PHONY: build test full race fuzz lint api release-api demo bench bench-drives bench-scale bench-features bench-drives-features $(FEATURE_BENCHES) bench-codec clean test-tools

build:
	$(GO_BUILD) -o bin/msrfs ./cmd/msrfs
	@$(HAND_BACK) bin

test: build test-tools
	MSRFS_BIN='$(CURDIR)/bin/msrfs' $(GO_TEST) -timeout 20m ./...
	CGO_ENABLED=0 GOARCH=arm64 $(GO) test -buildvcs=false -count=1 -exec qemu-aarch64 -run 'Kernel|Combine|Golden' ./gf ./codec

full: build test-tools
	MSRFS_FULL=1 MSRFS_BIN='$(CURDIR)/bin/msrfs' $(GO_TEST) -timeout 6h -p 1 -parallel 1 -v ./...

race: test-tools
	@test/install-tools gcc:gcc
	$(GO) build -buildvcs=false -race -o bin/msrfs-race ./cmd/msrfs
	@$(HAND_BACK) bin
	MSRFS_BIN='$(CURDIR)/bin/msrfs-race' $(GO_TEST) -race -timeout 2h ./...

# go test fuzzes one target at a time.
fuzz:
	@grep -rHo --include='*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$file $$name"; \
		$(GO) test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZ_TIME) "$$(dirname "$$file")" || exit; \
	done

lint: $(LINT) api
	$(GO) vet ./...
	$(LINT) run ./...
	CGO_ENABLED=0 GOARCH=amd64 $(GO) build -buildvcs=false ./...
	CGO_ENABLED=0 GOARCH=arm64 $(GO) build -buildvcs=false ./...

$(LINT):
	GOBIN='$(CURDIR)/.tools' $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)

# test/api holds the exported names of the last release, as apidiff writes them.
api: $(APIDIFF)
	@for package in $(EXPORTED); do \
		broken=$$($(APIDIFF) -incompatible test/api/$${package##*/}.export ./$$package) || exit; \
		test -z "$$broken" || { printf '%s breaks the released API:\n%s\n' $$package "$$broken" >&2; exit 1; }; \
	done

release-api: api
	for package in $(EXPORTED); do GOFLAGS=-trimpath $(APIDIFF) -w test/api/$${package##*/}.export ./$$package || exit; done

$(APIDIFF):
	GOBIN='$(CURDIR)/.tools' $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

# The demo needs no root, except where /dev/fuse is root's alone, as in many containers.
demo: build
	@$(if $(SUDO),test/install-tools $(MOUNT_TOOLS))
	@$$(test -w /dev/fuse || ! command -v sudo >/dev/null || echo $(SUDO)) test/demo bin/msrfs "$$($(GO) env GOROOT)/src"

bench: build
	@test/install-tools $(BENCH_TOOLS)
	MSRFS_BIN='$(CURDIR)/bin/msrfs' $(GO) run $(AS_ROOT) ./test/bench $(BENCH_FLAGS)

bench-drives: build
	@test/install-tools $(MOUNT_TOOLS) git:git mkfs.ext4:e2fsprogs
	MSRFS_BIN="$${MSRFS_BIN:-$(CURDIR)/bin/msrfs}" $(GO) run $(AS_ROOT) ./test/bench drives $(BENCH_FLAGS)

bench-scale: build
	@test/install-tools $(MOUNT_TOOLS) mkfs.ext4:e2fsprogs
	MSRFS_BIN='$(CURDIR)/bin/msrfs' $(GO) run $(AS_ROOT) ./test/bench -rows limits -chart '' $(BENCH_FLAGS)

bench-features $(FEATURE_BENCHES): build
	@test/install-tools $(BENCH_TOOLS)
	MSRFS_BIN='$(CURDIR)/bin/msrfs' $(GO) run $(AS_ROOT) ./test/bench features -rows $(subst features,all,$(@:bench-%=%)) $(BENCH_FLAGS)

bench-drives-features:
	@$(MAKE) --no-print-directory bench-drives BENCH_FLAGS="-features -chart '' $(BENCH_FLAGS)"

bench-codec:
	$(GO) test -buildvcs=false -run '^$$' -bench Ratio -benchtime 31x ./codec

test-tools:
	@test/install-tools $(TEST_TOOLS)

clean:
	rm -rf bin dist

-include packaging/rules.mk
