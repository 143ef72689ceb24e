/* Finds, configures and polls Ethernet ports. shim.h documents the functions. */
#include "shim.h"
#include "memif.h"

#include <errno.h>
#include <stdatomic.h>
#include <string.h>

static struct rte_device *device_of(uint16_t port)
{
	struct rte_eth_dev_info info;

	return rte_eth_dev_info_get(port, &info) == 0 ? info.device : NULL;
}

static const char *name_of(const struct rte_device *device)
{
#if RTE_VERSION >= RTE_VERSION_NUM(22, 11, 0, 0)
	return rte_dev_name(device);
#else
	return device->name;
#endif
}

static const struct rte_devargs *devargs_of(const struct rte_device *device)
{
#if RTE_VERSION >= RTE_VERSION_NUM(22, 11, 0, 0)
	return rte_dev_devargs(device);
#else
	return device->devargs;
#endif
}

int pw_eth_device_get(uint16_t port, struct pw_device *device)
{
	struct rte_eth_dev_info info;
	const struct rte_devargs *devargs;
	int status = rte_eth_dev_info_get(port, &info);

	if (status != 0)
		return status;
	devargs = info.device ? devargs_of(info.device) : NULL;
	*device = (struct pw_device){
		.driver = info.driver_name ? info.driver_name : "",
		.name = info.device ? name_of(info.device) : "",
		.arguments = devargs && devargs->args ? devargs->args : "",
	};
	return 0;
}

int pw_eth_find(const char *name)
{
	uint16_t port;

	if (rte_eth_dev_get_port_by_name(name, &port) == 0)
		return port;
	/* Some drivers give a port a name that differs from its device's. */
	RTE_ETH_FOREACH_DEV(port) {
		const struct rte_device *device = device_of(port);

		if (device && strcmp(name_of(device), name) == 0)
			return port;
	}
	return -ENODEV;
}

static struct pw_desc_limits desc_limits(const struct rte_eth_desc_lim *limits)
{
	return (struct pw_desc_limits){ limits->nb_min, limits->nb_max, limits->nb_align };
}

int pw_eth_info_get(uint16_t port, struct pw_eth_info *info)
{
	struct rte_eth_dev_info dev;
	struct rte_ether_addr mac;
	int status = rte_eth_dev_info_get(port, &dev);

	if (status == 0)
		status = rte_eth_macaddr_get(port, &mac);
	if (status != 0)
		return status;
	*info = (struct pw_eth_info){
		.driver = dev.driver_name ? dev.driver_name : "",
		.numa_node = rte_eth_dev_socket_id(port),
		.max_rx_pktlen = dev.max_rx_pktlen,
		.max_mtu = dev.max_mtu,
		.max_rx_queues = dev.max_rx_queues,
		.max_tx_queues = dev.max_tx_queues,
		.rss_table_len = dev.reta_size,
		.rss_key_len = dev.hash_key_size,
		.rss_ip = dev.flow_type_rss_offloads & RTE_ETH_RSS_IPV4,
		.rss_udp = dev.flow_type_rss_offloads & RTE_ETH_RSS_NONFRAG_IPV4_UDP,
		.rx_desc = desc_limits(&dev.rx_desc_lim),
		.tx_desc = desc_limits(&dev.tx_desc_lim),
		.fast_free = dev.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE,
	};
	memcpy(info->mac, mac.addr_bytes, sizeof(info->mac));
	return 0;
}

int pw_eth_configure(uint16_t port, uint16_t rx_queues, uint16_t tx_queues, uint16_t mtu, bool fast_free,
		     const struct pw_rss *rss)
{
	struct rte_eth_conf conf = {
		.rxmode.mtu = mtu,
		.txmode.offloads = fast_free ? RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE : 0,
	};

	if (rss) {
		uint64_t types = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_OTHER | RTE_ETH_RSS_IPV6 |
				 RTE_ETH_RSS_NONFRAG_IPV6_OTHER;
		struct rte_eth_dev_info dev;
		int status = rte_eth_dev_info_get(port, &dev);

		if (status != 0)
			return status;
		if (rss->udp_ports)
			types |= RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV6_UDP;
		conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf.rx_adv_conf.rss_conf = (struct rte_eth_rss_conf){
			.rss_key = (uint8_t *)rss->key,
			.rss_key_len = rss->key ? dev.hash_key_size : 0,
			.rss_hf = types & dev.flow_type_rss_offloads,
		};
	}
	return rte_eth_dev_configure(port, rx_queues, tx_queues, &conf);
}

int pw_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, struct rte_mempool *pool)
{
	return rte_eth_rx_queue_setup(port, queue, descriptors, pool->socket_id, NULL, pool);
}

int pw_eth_tx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors)
{
	int numa_node = rte_eal_has_hugepages() ? rte_eth_dev_socket_id(port) : SOCKET_ID_ANY;

	return rte_eth_tx_queue_setup(port, queue, descriptors, numa_node, NULL);
}

int pw_eth_set_mac(uint16_t port, const uint8_t *mac)
{
	struct rte_ether_addr address;

	memcpy(address.addr_bytes, mac, sizeof(address.addr_bytes));
	return rte_eth_dev_default_mac_addr_set(port, &address);
}

int pw_eth_flow_control_off(uint16_t port)
{
	struct rte_eth_fc_conf conf;
	int status = rte_eth_dev_flow_ctrl_get(port, &conf);
	bool was_off;

	if (status != 0)
		return status;
	/* Flow control is turned off even if it reads as off, since some drivers report the negotiated
	 * mode, which is none until the link is up. A failure is then ignored, since others, such as a
	 * virtual function's, have no flow control and reject the call. */
	was_off = conf.mode == RTE_ETH_FC_NONE;
	conf.mode = RTE_ETH_FC_NONE;
	status = rte_eth_dev_flow_ctrl_set(port, &conf);
	return was_off ? 0 : status;
}

/* Whether each port has asked to be reset, indexed by port id. */
static atomic_bool was_reset[RTE_MAX_ETHPORTS];

static int note_reset(uint16_t port, enum rte_eth_event_type event __rte_unused, void *own __rte_unused,
		      void *details __rte_unused)
{
	char name[RTE_ETH_NAME_MAX_LEN];

	if (!atomic_exchange(&was_reset[port], true) && rte_eth_dev_get_name_by_port(port, name) == 0)
		rte_log(RTE_LOG_ERR, RTE_LOGTYPE_EAL, "%s was reset, and stays down; restart the PE\n", name);
	return 0;
}

int pw_eth_follow_resets(uint16_t port)
{
	was_reset[port] = false;
	return rte_eth_dev_callback_register(port, RTE_ETH_EVENT_INTR_RESET, note_reset, NULL);
}

bool pw_eth_link_up(uint16_t port)
{
	struct rte_eth_link link;

	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP &&
	       !was_reset[port];
}

int pw_eth_losses(uint16_t port, uint64_t *rx_missed, uint64_t *rx_errors, uint64_t *rx_no_buffer,
		  uint64_t *tx_errors)
{
	struct rte_eth_stats stats;
	int status = rte_eth_stats_get(port, &stats);

	if (status == 0) {
		*rx_missed = stats.imissed;
		*rx_errors = stats.ierrors;
		*rx_no_buffer = stats.rx_nombuf;
		*tx_errors = stats.oerrors;
	}
	return status;
}

int pw_eth_close(uint16_t port)
{
	struct rte_device *device = device_of(port);
	int status = rte_eth_dev_close(port);

	/* The next device may get this port id, and must not inherit the flag. */
	pw_port_is_shut[port] = false;
	if (status != 0 || !device || rte_eth_find_next_of(0, device) < RTE_MAX_ETHPORTS)
		return status;
	return rte_dev_remove(device);
}

uint16_t pw_eth_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	pw_burst_edge();
	count = pw_port_is_open(port) ? rte_eth_rx_burst(port, queue, mbufs, count) : 0;
	pw_burst_edge();
	return count;
}

uint16_t pw_eth_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	pw_burst_edge();
	count = pw_port_is_open(port) ? rte_eth_tx_burst(port, queue, mbufs, count) : 0;
	pw_burst_edge();
	return count;
}
