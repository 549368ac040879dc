# SPDX-License-Identifier: GPL-2.0
project = "lpns"
highlight_language = "none"
html_show_copyright = False
