/* Lets the PE refuse any receive queue, whoever sets it up. shim.h documents the function.
 *
 * Bonding and fail-safe devices set up the queues of other devices, and a fail-safe device may do so at any
 * time, for a device that a command of its own has named. DPDK has no hook that can refuse them. So this file
 * interposes rte_eth_rx_queue_setup(), in the way that memif.c describes. */
#include "shim.h"

#include <dlfcn.h>
#include <errno.h>

static _Atomic pw_rx_check installed;

void pw_eth_check_rx_queues(pw_rx_check check)
{
	installed = check;
}

int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned int numa_node,
			   const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
	__typeof__(rte_eth_rx_queue_setup) *of_dpdk = dlsym(RTLD_NEXT, "rte_eth_rx_queue_setup");
	pw_rx_check check = installed;

	if (check && pool && !check(port, rte_pktmbuf_data_room_size(pool) - RTE_PKTMBUF_HEADROOM))
		return -EINVAL;
	return of_dpdk(port, queue, descriptors, numa_node, conf, pool);
}
