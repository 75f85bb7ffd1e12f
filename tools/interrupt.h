/*
 * interrupt.h - Ctrl-C, and the other signals that ask the program to stop.
 *
 * A signal is only noted: work looks for it, rolls back and closes the database,
 * and then the program dies of it.  A second Ctrl-C kills at once, which the
 * database survives like any crash.
 */
#ifndef TDBM_TOOLS_INTERRUPT_H
#define TDBM_TOOLS_INTERRUPT_H

void interrupt_catch(void);

/* The signal that has come, or 0. */
int interrupt_signal(void);

/* Carry on after Ctrl-C.  Any other signal stays noted. */
void interrupt_forgive(void);

/* Die of the signal that has come, if any, so that a calling shell stops too. */
void interrupt_die(void);

#endif
