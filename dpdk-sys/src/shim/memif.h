/* The state that the burst functions in ethdev.c share with memif.c. Each burst marks its start and its
 * end, so that memif.c can wait for it, and skips a port that memif.c has stopped. */
#pragma once

#include <stdatomic.h>

#include "shim.h"

struct pw_bursts {
	/* The number of starts and ends of bursts, which is odd during a burst. Only its own lcore writes
	 * it. */
	_Alignas(RTE_CACHE_LINE_SIZE) atomic_uint edges;
};

/* The counters, indexed by lcore id. The last entry is for a thread that is not an lcore. */
extern struct pw_bursts pw_bursts[RTE_MAX_LCORE + 1];
/* Whether each port is stopped for a reconnection, indexed by port id. */
extern atomic_bool pw_port_is_shut[RTE_MAX_ETHPORTS];

/* Marks the start or the end of a burst. It needs no CPU fence, since the waiting thread issues a
 * membarrier. */
static inline void pw_burst_edge(void)
{
	atomic_uint *edges = &pw_bursts[RTE_MIN(rte_lcore_id(), (unsigned)RTE_MAX_LCORE)].edges;

	atomic_store_explicit(edges, atomic_load_explicit(edges, memory_order_relaxed) + 1,
			      memory_order_release);
	atomic_signal_fence(memory_order_seq_cst);
}

static inline bool pw_port_is_open(uint16_t port)
{
	return !atomic_load_explicit(&pw_port_is_shut[port], memory_order_acquire);
}
