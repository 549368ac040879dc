#!/usr/bin/perl
# SPDX-License-Identifier: GPL-2.0
# Stands in for addpart or delpart, by the name that it is called with. Debian 13 has neither.
use strict;
use constant { BLKPG => 0x1269, ADD => 1, DELETE => 2 };

my ($disk, $number, $start, $sectors) = @ARGV;
my $partition = pack "q q i x132", $start * 512, $sectors * 512, $number;
my $request = pack "i i i x4 P", $0 =~ /delpart$/ ? DELETE : ADD, 0, length $partition, $partition;

open my $file, "<", $disk or die "$0: $disk: $!\n";
ioctl $file, BLKPG, $request or die "$0: partition $number of $disk: $!\n";
