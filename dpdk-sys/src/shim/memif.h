/* What ethdev.c needs of memif.c: each burst says when it is under way, and keeps off a stopped port. */
#pragma once

#include <stdatomic.h>

#include "shim.h"

struct pw_bursts {
	/* Odd during a burst. Only its own lcore writes it. */
	_Alignas(RTE_CACHE_LINE_SIZE) atomic_uint edges;
};

/* By lcore. The last is for a thread that is none. */
extern struct pw_bursts pw_bursts[RTE_MAX_LCORE + 1];
extern atomic_bool pw_port_is_shut[RTE_MAX_ETHPORTS];

/* Called before and after a burst. It costs no fence: the thread that waits for bursts pays for that. */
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
