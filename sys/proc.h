/* proc.h - the names that Linux gives to what a process has open. */
#ifndef TDBM_SYS_PROC_H
#define TDBM_SYS_PROC_H

#define PROC_PROGRAM "/proc/self/exe"
#define PROC_DESCRIPTOR "/proc/self/fd/%d" /* a format */

#endif
