# The .deb and the .rpm. rules.mk runs nfpm in a staged install, and sets these variables.
name: msrfs
arch: ${PKG_ARCH}
version: ${PKG_VERSION}
version_schema: none
maintainer: ${PKG_MAINTAINER}
section: utils
priority: optional
description: |-
  erasure-coded filesystem that rebuilds a disk from less data
  msrfs makes one FUSE filesystem out of several disks, local or reached over
  ssh. It survives the loss of some of them, and its regenerating codes rebuild
  a lost one from less data than Reed-Solomon needs.
recommends: [fuse3]
contents:
  - { src: usr, dst: /usr, type: tree }
overrides:
  deb:
    suggests: [openssh-client]
  rpm:
    suggests: [openssh-clients]
