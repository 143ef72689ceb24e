/* The C shim between Rust and DPDK. It wraps DPDK's inline functions, and gives stable, flat forms to the
 * structures whose layout differs between versions. Functions that return int return a negative errno on
 * failure. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_config.h>

#include <rte_cycles.h>
#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>
#include <rte_mbuf.h>
#include <rte_version.h>

/* The start of an rte_mbuf, through which Rust reads and writes its fields. mbuf.c asserts that the named
 * fields are at the same offsets as in DPDK. */
struct pw_mbuf_head {
	uint8_t *buf_addr;
	uint8_t unused0[8];
	uint16_t data_off;
	uint16_t refcnt;
	uint16_t nb_segs;
	uint8_t unused1[14];
	uint32_t pkt_len;
	uint16_t data_len;
	uint8_t unused2[12];
	uint16_t buf_len;
};

/* The ring sizes that a driver supports. */
struct pw_desc_limits {
	uint16_t min, max, align;
};

/* The parts of rte_eth_dev_info that the PE uses, with the NUMA node and the MAC address. */
struct pw_eth_info {
	const char *driver;
	int numa_node; /* negative if unknown */
	uint32_t max_rx_pktlen;
	uint16_t max_mtu, max_rx_queues, max_tx_queues;
	uint16_t rss_table_len;
	uint8_t rss_key_len;
	bool rss_ip; /* can hash any IP packet by its addresses alone */
	bool rss_udp;
	struct pw_desc_limits rx_desc, tx_desc;
	bool fast_free;
	uint8_t mac[6];
};

/* The device of a port, as DPDK has parsed it. The strings last until the port is closed. */
struct pw_device {
	const char *driver; /* never an alias */
	const char *name;
	const char *arguments; /* without the name */
};

/* RSS settings. IP addresses are always hashed, and UDP ports too if `udp_ports` is set. */
struct pw_rss {
	const uint8_t *key; /* as long as the device takes, and never freed; NULL leaves the device's own */
	bool udp_ports;
};

typedef void (*pw_log_sink)(uint32_t level, const char *text, size_t len);
/* Returns whether a port may receive into buffers with this many octets after the headroom. */
typedef bool (*pw_rx_check)(uint16_t port, uint16_t data_room);

/* Returns this thread's rte_errno. */
int pw_errno(void);
/* Reads the CPU's cycle counter. */
uint64_t pw_tsc(void);
/* Sends all that DPDK logs to `sink`, on the thread that logs it. */
int pw_log_to(pw_log_sink sink);
/* Redirects the messages of libbpf and libxdp to DPDK's log, if the AF_XDP driver has loaded them. */
void pw_log_bpf(void);

/* Returns the octets that each mbuf takes in a pool besides its buffer. */
uint32_t pw_mbuf_overhead(void);
/* Creates a pool whose mbufs lie exactly pw_mbuf_overhead() + buf_len apart. On failure it returns NULL,
 * and pw_errno() has the reason. */
struct rte_mempool *pw_pool_create(const char *name, uint32_t count, uint32_t cache, uint16_t buf_len,
				   int numa_node);
struct rte_mbuf *pw_mbuf_alloc(struct rte_mempool *pool);
int pw_mbuf_alloc_bulk(struct rte_mempool *pool, struct rte_mbuf **mbufs, uint32_t count);
void pw_mbuf_free(struct rte_mbuf *mbuf);

/* Returns the id of the first port of the device with this PCI address or virtual device name. */
int pw_eth_find(const char *name);
int pw_eth_device_get(uint16_t port, struct pw_device *device);
/* Has `check` called before any receive queue is set up, by us or by a driver, on the thread that does it. */
void pw_eth_check_rx_queues(pw_rx_check check);
int pw_eth_info_get(uint16_t port, struct pw_eth_info *info);
/* Configures a port without any receive offload, and without RSS if `rss` is NULL. An `mtu` of 0 asks for
 * the default. */
int pw_eth_configure(uint16_t port, uint16_t rx_queues, uint16_t tx_queues, uint16_t mtu, bool fast_free,
		     const struct pw_rss *rss);
/* Sets the RSS redirection table. `queues` has the receive queue for each value of the low bits of the
 * hash, so `len` is a power of two. */
int pw_eth_set_rss_table(uint16_t port, const uint8_t *queues, uint16_t len);
/* Creates flow rules that choose the queue by the low bits of the outer VLAN id or, with `by_label`, of a
 * label that is alone in its stack. `queues` and `len` are as for the RSS table. A failure leaves no rule
 * behind. */
int pw_eth_set_rules(uint16_t port, bool by_label, const uint8_t *queues, uint16_t len);
int pw_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, struct rte_mempool *pool);
int pw_eth_tx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors);
int pw_eth_set_mac(uint16_t port, const uint8_t *mac);
int pw_eth_flow_control_off(uint16_t port);
/* Makes pw_eth_link_up() return false once this started port asks to be reset, as a virtual function does
 * when its host resets it. Such a port forwards nothing, whatever its driver says of the link. */
int pw_eth_follow_resets(uint16_t port);
bool pw_eth_link_up(uint16_t port);
/* Reads a port's loss counters. A failure leaves the four values unchanged. */
int pw_eth_losses(uint16_t port, uint64_t *rx_missed, uint64_t *rx_errors, uint64_t *rx_no_buffer,
		  uint64_t *tx_errors);
/* Closes a stopped port, and removes its device if that has no other port. */
int pw_eth_close(uint16_t port);
uint16_t pw_eth_rx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);
uint16_t pw_eth_tx_burst(uint16_t port, uint16_t queue, struct rte_mbuf **mbufs, uint16_t count);

/* Enables pw_memif_reconnect() for a memif client. It must be called just before the port is first
 * started, on the same thread. */
void pw_memif_follow_client(uint16_t port);
/* Makes such a client connect again, unless it is connected or connecting. Other threads may keep calling
 * the burst functions meanwhile. */
int pw_memif_reconnect(uint16_t port);
