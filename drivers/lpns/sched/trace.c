// SPDX-License-Identifier: GPL-2.0
/* Defines the module's tracepoints, which accounting.c and scheduler.c fire. */
#define CREATE_TRACE_POINTS
#include <lpns/trace.h>
