// SPDX-License-Identifier: GPL-2.0
/* Defines the module's tracepoints, which the other files of sched/ fire. */
#define CREATE_TRACE_POINTS
#include <lpns/trace.h>
