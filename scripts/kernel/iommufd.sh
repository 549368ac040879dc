# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
# Gives prepare.sh a kernel with iommufd, which Debian's kernels lack. Source it; do not run it.

# iommufd takes the place of the type 1 IOMMU and also serves /dev/vfio/vfio. So every user of VFIO
# goes through iommufd, whether it opens a group or a device's character device.
configure_iommufd() {
	local option

	sed -i -E '/CONFIG_VFIO_(CONTAINER|IOMMU_TYPE1)/d' build/include/config/auto.conf \
		build/include/generated/autoconf.h
	echo CONFIG_IOMMUFD=m >>build/include/config/auto.conf
	echo "#define CONFIG_IOMMUFD_MODULE 1" >>build/include/generated/autoconf.h
	for option in IOMMUFD_VFIO_CONTAINER VFIO_DEVICE_CDEV INTERVAL_TREE_SPAN_ITER; do
		echo "CONFIG_$option=y" >>build/include/config/auto.conf
		echo "#define CONFIG_$option 1" >>build/include/generated/autoconf.h
	done
}

# Build iommufd and VFIO from Debian's source of the series $1, in place of the VFIO modules of the
# kernel in the current folder. Nothing else in that kernel has to change.
add_iommufd() {
	local source=linux-source-$1 modules

	modules=$(echo lib/modules/*)
	unpack "$source" || die "cannot download $source"
	mkdir source
	tar -xf "usr/src/$source.tar.xz" -C source --strip-components=1 \
		"$source"/{drivers/iommu,drivers/vfio,lib/interval_tree.c}
	rm "usr/src/$source.tar.xz"
	configure_iommufd

	# The kernel has interval trees, but lacks an iterator in the same file that iommufd needs.
	sed '/^EXPORT_SYMBOL/d' source/lib/interval_tree.c >source/drivers/iommu/iommufd/spans.c
	echo "iommufd-y += spans.o" >>source/drivers/iommu/iommufd/Makefile
	sed -i '/^obj-.*\/$/d' source/drivers/vfio/Makefile
	echo "obj-m := drivers/iommu/iommufd/ drivers/vfio/" >source/Kbuild
	sed -i '\|\sdrivers/vfio/vfio\s|d' build/Module.symvers
	say "building iommufd and VFIO, once"
	make -s -j"$(nproc)" -C build M="$PWD/source" CONFIG_DEBUG_INFO_BTF_MODULES= modules >&2

	cat source/Module.symvers >>build/Module.symvers
	rm -r "$modules"/kernel/drivers/vfio/{vfio*,pci}
	cp source/drivers/{iommu/iommufd/iommufd,vfio/vfio}.ko "$modules/kernel/drivers/vfio"
	rm -r source
	depmod -b . "${modules##*/}"
}
