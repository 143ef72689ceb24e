/* Works around DPDK's memif driver, so that the PE survives when the peer of a memif goes away.
 *
 * The driver serves its control socket on DPDK's interrupt thread, and has three faults there:
 *
 * - When the peer leaves, it unmaps the rings without waiting for a burst that is using them.
 * - When a client leaves before the server's first message, it closes the socket and leaves the callback
 *   registered, at which the interrupt thread panics.
 * - A client never connects again.
 *
 * The driver has no hook for any of them. So this file interposes three EAL functions that the driver calls
 * at those moments. The dynamic linker prefers the executable's definitions to the library's, and each of
 * ours ends by calling the library's. */
#include "memif.h"

#include <dlfcn.h>
#include <linux/membarrier.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <rte_interrupts.h>

#define OF_DPDK(function) ((__typeof__(function) *)dlsym(RTLD_NEXT, #function))

struct pw_bursts pw_bursts[RTE_MAX_LCORE + 1];
atomic_bool pw_port_is_shut[RTE_MAX_ETHPORTS];

/* Each client's control channel, indexed by port id. An entry is set from the time that the client
 * connects until the driver frees the channel. */
static const struct rte_intr_handle *_Atomic channels[RTE_MAX_ETHPORTS];
/* The port id of the client that this thread is about to start, or -1. */
static _Thread_local int starting = -1;
/* The memif callback that the interrupt thread registered last, until the driver unregisters it. */
static _Thread_local struct {
	const struct rte_intr_handle *handle;
	rte_intr_callback_fn callback;
	void *argument;
} newest;

/* Waits for the bursts in progress to end. Any burst that starts later sees the caller's earlier stores. */
static void wait_for_bursts(void)
{
	/* If membarrier is not available, a pause gives the other threads' stores time to become visible. */
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) != 0 ||
	    syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) != 0)
		usleep(1000);
	for (size_t lcore = 0; lcore < RTE_DIM(pw_bursts); lcore++) {
		unsigned edges = atomic_load(&pw_bursts[lcore].edges);

		while (edges % 2 == 1 && atomic_load(&pw_bursts[lcore].edges) == edges)
			usleep(50);
	}
}

static bool is_of_memif(rte_intr_callback_fn callback)
{
	Dl_info library;

	return dladdr((void *)callback, &library) && strstr(library.dli_fname, "net_memif");
}

/* Records the channel of a starting client, or the callback of a connection that a server has accepted. */
int rte_intr_callback_register(const struct rte_intr_handle *handle, rte_intr_callback_fn callback,
			       void *argument)
{
	if (starting >= 0) {
		channels[starting] = handle;
		starting = -1;
	} else if (rte_thread_is_intr() && is_of_memif(callback)) {
		newest = (__typeof__(newest)){ handle, callback, argument };
	}
	return OF_DPDK(rte_intr_callback_register)(handle, callback, argument);
}

/* Works around the first fault. The driver calls this after marking the link as down, so no new burst
 * touches the rings, and just before it unmaps them. */
int rte_intr_callback_unregister_pending(const struct rte_intr_handle *handle, rte_intr_callback_fn callback,
					 void *argument, rte_intr_unregister_callback_fn then)
{
	if (handle == newest.handle)
		newest.handle = NULL;
	if (is_of_memif(callback))
		wait_for_bursts();
	return OF_DPDK(rte_intr_callback_unregister_pending)(handle, callback, argument, then);
}

/* Works around the second fault, by unregistering a callback that the driver has left on the handle. It
 * also records that a client's channel is gone, which allows a reconnection. */
void rte_intr_instance_free(struct rte_intr_handle *handle)
{
	if (handle && handle == newest.handle) {
		newest.handle = NULL;
		rte_intr_callback_unregister(handle, newest.callback, newest.argument);
	}
	for (size_t port = 0; port < RTE_DIM(channels); port++) {
		const struct rte_intr_handle *ending = handle;

		atomic_compare_exchange_strong(&channels[port], &ending, NULL);
	}
	OF_DPDK(rte_intr_instance_free)(handle);
}

void pw_memif_follow_client(uint16_t port)
{
	starting = port;
}

int pw_memif_reconnect(uint16_t port)
{
	int status;

	/* Giving up on a server that is slow to answer would crash it, by the second fault above. */
	if (channels[port])
		return 0;
	/* Stopping a port changes its burst functions and its queues non-atomically, so bursts are kept
	 * off it. */
	if (!atomic_exchange(&pw_port_is_shut[port], true)) {
		wait_for_bursts();
		rte_eth_dev_stop(port);
	}
	starting = port;
	status = rte_eth_dev_start(port);
	starting = -1;
	pw_port_is_shut[port] = status != 0;
	return status;
}
