# SPDX-License-Identifier: GPL-2.0
# Rules that build-module.sh adds to Kbuild. Most of the time that a file of lpns takes to compile
# goes into the kernel's headers that compat.h includes, so these are compiled once for all files.
#
# precompiled.h itself is empty. The headers get into its compiled form through the options
# "-include" that every file has, and their guards then keep them from being read again.

lpns-members := $(addprefix $(obj)/,$(lpns-y))
lpns-precompiled := $(obj)/precompiled.h

# The compiler takes a precompiled header only as the very first.
$(lpns-members): private NOSTDINC_FLAGS += -include $(lpns-precompiled) -fpch-deps -Winvalid-pch
$(lpns-members): $(lpns-precompiled).gch

# Have kbuild choose the options that it would for one of the module's files.
$(lpns-precompiled).gch: private part-of-module := y
$(lpns-precompiled).gch: private is-kernel-object := y
$(lpns-precompiled).gch: private modname := lpns

# KBUILD_BASENAME would differ from file to file, and nothing in lpns uses it.
$(lpns-members) $(lpns-precompiled).gch: private basename_flags :=

# compiler-version.h refuses to be read twice.
quiet_cmd_lpns_precompile = PCH     $@
      cmd_lpns_precompile = : >$(lpns-precompiled); $(CC) \
	$(subst /compiler-version.h,/kconfig.h,$(c_flags)) -x c-header -o $@ $(lpns-precompiled)

targets += precompiled.h.gch
$(lpns-precompiled).gch: $(obj)/probed.h FORCE
	$(call if_changed_dep,lpns_precompile)
