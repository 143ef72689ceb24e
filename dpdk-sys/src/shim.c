#include "shim.h"

#include <dlfcn.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include <rte_flow.h>
#include <rte_memzone.h>

#define SAME_FIELD(field)                                                                        \
	_Static_assert(offsetof(struct pw_mbuf_head, field) == offsetof(struct rte_mbuf, field) && \
			       sizeof(((struct pw_mbuf_head *)0)->field) ==                      \
				       sizeof(((struct rte_mbuf *)0)->field),                    \
		       "rte_mbuf." #field " has moved")

SAME_FIELD(buf_addr);
SAME_FIELD(data_off);
SAME_FIELD(refcnt);
SAME_FIELD(nb_segs);
SAME_FIELD(pkt_len);
SAME_FIELD(data_len);
SAME_FIELD(buf_len);

int pw_errno(void)
{
	return rte_errno;
}

uint64_t pw_tsc(void)
{
	return rte_rdtsc();
}

static ssize_t log_write(void *sink, const char *text, size_t len)
{
	((pw_log_sink)sink)(rte_log_cur_msg_loglevel(), text, len);
	return len;
}

int pw_log_to(pw_log_sink sink)
{
	FILE *stream = fopencookie((void *)sink, "w", (cookie_io_functions_t){ .write = log_write });

	return stream ? rte_openlog_stream(stream) : -errno;
}

typedef int (*bpf_printer)(int level, const char *format, va_list arguments);

/* Even the warnings of these libraries come with every successful start. */
static int bpf_print(int level, const char *format, va_list arguments)
{
	const int bpf_info = 1;

	return rte_vlog(level <= bpf_info ? RTE_LOG_INFO : RTE_LOG_DEBUG, RTE_LOGTYPE_EAL, format, arguments);
}

static void redirect_library(const char *file, const char *setter)
{
	void *library = dlopen(file, RTLD_LAZY | RTLD_NOLOAD);
	bpf_printer (*set_print)(bpf_printer) = library ? dlsym(library, setter) : NULL;

	if (set_print)
		set_print(bpf_print);
}

void pw_log_bpf(void)
{
	redirect_library("libbpf.so.0", "libbpf_set_print");
	redirect_library("libbpf.so.1", "libbpf_set_print");
	redirect_library("libxdp.so.1", "libxdp_set_print");
}

uint32_t pw_mbuf_overhead(void)
{
	return rte_mempool_calc_obj_size(sizeof(struct rte_mbuf), RTE_MEMPOOL_F_NO_SPREAD, NULL);
}

/* Left to itself, DPDK lets no mbuf cross a page. On small pages every mbuf would then start at the
 * same offset, and so in the same cache set. Without hugepages a device sees virtual addresses, to
 * which pages mean nothing. */
static int populate_across_pages(struct rte_mempool *pool)
{
	size_t stride = pool->header_size + pool->elt_size + pool->trailer_size;
	const struct rte_memzone *zone =
		rte_memzone_reserve_aligned(pool->name, stride * pool->size, pool->socket_id, 0, 4096);

	if (!zone)
		return -rte_errno;
	return rte_mempool_populate_iova(pool, zone->addr, zone->iova, zone->len, NULL, NULL);
}

struct rte_mempool *pw_pool_create(const char *name, uint32_t count, uint32_t cache, uint16_t buf_len,
				   int numa_node)
{
	struct rte_pktmbuf_pool_private layout = { .mbuf_data_room_size = buf_len };
	bool across_pages = !rte_eal_has_hugepages() && rte_eal_iova_mode() == RTE_IOVA_VA;
	unsigned int flags = RTE_MEMPOOL_F_NO_SPREAD | (across_pages ? RTE_MEMPOOL_F_NO_IOVA_CONTIG : 0);
	struct rte_mempool *pool = rte_mempool_create_empty(name, count, sizeof(struct rte_mbuf) + buf_len,
							    cache, sizeof(layout), numa_node, flags);
	int status;

	if (!pool)
		return NULL;
	status = rte_mempool_set_ops_byname(pool, "ring_mp_mc", NULL);
	if (status == 0) {
		rte_pktmbuf_pool_init(pool, &layout);
		status = across_pages ? populate_across_pages(pool) : rte_mempool_populate_default(pool);
	}
	if (status < 0) {
		rte_mempool_free(pool);
		rte_errno = -status;
		return NULL;
	}
	rte_mempool_obj_iter(pool, rte_pktmbuf_init, NULL);
	return pool;
}

struct rte_mbuf *pw_mbuf_alloc(struct rte_mempool *pool)
{
	return rte_pktmbuf_alloc(pool);
}

int pw_mbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, uint32_t count)
{
	return rte_pktmbuf_alloc_bulk(pool, mbufs, count);
}

void pw_mbuf_free(struct rte_mbuf *mbuf)
{
	rte_pktmbuf_free(mbuf);
}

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

int pw_eth_find(const char *name)
{
	uint16_t port;

	if (rte_eth_dev_get_port_by_name(name, &port) == 0)
		return port;
	/* Some drivers name a port otherwise than its device. */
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

int pw_eth_set_rss_table(uint16_t port, const uint8_t *queues, uint16_t len)
{
	struct rte_eth_rss_reta_entry64 groups[len / RTE_ETH_RETA_GROUP_SIZE + 1];

	memset(groups, 0, sizeof(groups));
	for (uint16_t entry = 0; entry < len; entry++) {
		struct rte_eth_rss_reta_entry64 *group = &groups[entry / RTE_ETH_RETA_GROUP_SIZE];

		group->mask |= UINT64_C(1) << entry % RTE_ETH_RETA_GROUP_SIZE;
		group->reta[entry % RTE_ETH_RETA_GROUP_SIZE] = queues[entry];
	}
	return rte_eth_dev_rss_reta_update(port, groups, len);
}

/* The item for a label at the bottom of its stack. */
static struct rte_flow_item_mpls bottom_label(uint16_t label)
{
	return (struct rte_flow_item_mpls){ .label_tc_s = { label >> 12, label >> 4, label << 4 | 1 } };
}

static bool add_rule(uint16_t port, bool by_label, uint16_t value, uint16_t mask, uint16_t queue)
{
	struct rte_flow_item_vlan vlan[] = { { .hdr.vlan_tci = rte_cpu_to_be_16(value) },
					     { .hdr.vlan_tci = rte_cpu_to_be_16(mask) } };
	struct rte_flow_item_mpls label[] = { bottom_label(value), bottom_label(mask) };
	struct rte_flow_item pattern[] = {
		{ .type = RTE_FLOW_ITEM_TYPE_ETH },
		{ .type = RTE_FLOW_ITEM_TYPE_VLAN, .spec = &vlan[0], .mask = &vlan[1] },
		{ .type = RTE_FLOW_ITEM_TYPE_END },
	};
	struct rte_flow_action actions[] = {
		{ .type = RTE_FLOW_ACTION_TYPE_QUEUE, .conf = &(struct rte_flow_action_queue){ queue } },
		{ .type = RTE_FLOW_ACTION_TYPE_END },
	};
	struct rte_flow_error error;

	if (by_label)
		pattern[1] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_MPLS, &label[0], NULL, &label[1] };
	return rte_flow_create(port, &(struct rte_flow_attr){ .ingress = 1 }, pattern, actions, &error);
}

int pw_eth_set_rules(uint16_t port, bool by_label, const uint8_t *queues, uint16_t len)
{
	for (uint16_t value = 0; value < len; value++) {
		if (!add_rule(port, by_label, value, len - 1, queues[value])) {
			int status = rte_errno ? -rte_errno : -ENOTSUP;
			struct rte_flow_error error;

			rte_flow_flush(port, &error);
			return status;
		}
	}
	return 0;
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

	if (status != 0 || conf.mode == RTE_ETH_FC_NONE)
		return status;
	conf.mode = RTE_ETH_FC_NONE;
	return rte_eth_dev_flow_ctrl_set(port, &conf);
}

bool pw_eth_link_up(uint16_t port)
{
	struct rte_eth_link link;

	return rte_eth_link_get_nowait(port, &link) == 0 && link.link_status == RTE_ETH_LINK_UP;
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

	if (status != 0 || !device || rte_eth_find_next_of(0, device) < RTE_MAX_ETHPORTS)
		return status;
	return rte_dev_remove(device);
}

uint16_t pw_eth_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_rx_burst(port, queue, mbufs, count);
}

uint16_t pw_eth_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count)
{
	return rte_eth_tx_burst(port, queue, mbufs, count);
}
