/* Makes the net_null ports of a dynamically linked DPDK program behave like NICs under full load.
 *
 * The program loads this library ahead of DPDK, usually by LD_PRELOAD. A receive queue is then a ring of
 * 1,024 mbufs that is refilled from a pcap file in a loop, so a frame has left the nearest cache by the time
 * that the program gets it. A transmit queue holds 512 mbufs before it frees them. All of this runs in the
 * program's own thread, so rates are steady, and every program pays the same for its I/O.
 *
 * These environment variables configure it:
 *
 *   STANDIN_FOLDER   The folder of the files below.
 *   STANDIN_PORT     The port whose first receive queue is fed. All other receive queues are silent.
 *   STANDIN_SAMPLES  The number of frames in a sample.
 *   STANDIN_WINDOW   For a program with several threads: the most packets that it may have received and not
 *                    yet transmitted.
 *
 * The feed is measured in slices. A slice is the fewest whole passes over the file that hold 65,536 packets.
 *
 *   in.pcap          The frames to receive. Their pseudowire sequence numbers count on from pass to pass.
 *   hold             While this file exists, no slice begins.
 *   slices           Gets a line for each slice: the packets received, the packets transmitted, and the
 *                    nanoseconds of the receiving thread's CPU time, of wall-clock time and of busy time.
 *                    It gets the line "held" when `hold` has stopped the feed.
 *   sent-P-Q.pcap    A sample of consecutive frames from transmit queue Q of port P. When the file is
 *                    removed, the queue takes another.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <inttypes.h>
#include <limits.h>
#include <pcap/pcap.h>
#include <rte_ethdev.h>
#include <rte_mbuf.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { PORTS = 2, QUEUES = 8, RX_RING = 1024, TX_RING = 512, BATCH = 32, SLICE = 1 << 16, LINE = 64 };
/* A feed of more than LONG_FEED octets does not stay in the CPU's caches, and is prefetched AHEAD octets. */
enum { LONG_FEED = 4 << 20, AHEAD = 4096, HUGEPAGE = 2 << 20 };
/* Pseudowires are told apart by their label, or by as many low bits of their L2TPv3 session id. */
enum { KEYS = 1 << 20 };
/* A control word counts from 1 to 65535 (RFC 4385 §4), and a sublayer in 24 bits (RFC 3931 §4.6). */
enum { LAST_MPLS_NUMBER = 0xffff, SUBLAYER_NUMBERS = 0xffffff, SUBLAYER_S_BIT = 0x40000000 };

/* A frame of the file. Each keeps its own next sequence number, so that the feed reads memory in order and
 * costs the same for any number of pseudowires. */
struct frame {
	uint32_t offset;
	uint16_t length;
	/* The offset of the control word or sublayer. It is 0 if the frame is not numbered. */
	uint8_t word_at;
	bool is_l2tp;
	uint32_t number;
	/* The number of frames that this frame's pseudowire has in the file. */
	uint32_t step;
};

struct rx {
	struct rte_mempool *pool;
	struct frame *frames;
	/* The octets of all frames. Each frame begins on a cache line. */
	uint8_t *octets;
	unsigned count, next, head, filled;
	uint16_t port;
	/* The packets of a whole slice, and those that the current slice has yet to deliver. */
	unsigned slice, left;
	bool is_held, is_long;
	/* `sent` is the number of transmitted packets as this queue last read it. */
	uint64_t window, received, sent;
	/* Busy time runs from the start of a call that delivers packets to the start of the next call. It is
	 * measured only with a window, since the thread never waits without one. */
	uint64_t busy_since, busy_cycles;
	struct { uint64_t sent, thread, wall; } began;
	FILE *slices;
	char hold[PATH_MAX];
	struct rte_mbuf *ring[RX_RING];
};

struct tx {
	unsigned head, held, to_sample;
	/* The queue looks for its sample file again when it has sent `next_look` packets. */
	uint64_t sent, next_look;
	pcap_dumper_t *sample;
	struct rte_mbuf *ring[TX_RING];
	char path[PATH_MAX], partial_path[PATH_MAX];
} __rte_cache_aligned;

static struct rte_mempool *pools[PORTS];
static struct rx feed, silent;
static struct tx txs[PORTS][QUEUES];
static void *rx_queues[PORTS][QUEUES], *tx_queues[PORTS][QUEUES];
static bool has_fed;

static const char *setting(const char *name)
{
	const char *value = getenv(name);
	if (!value)
		rte_exit(1, "%s is not set\n", name);
	return value;
}

static uint64_t nanoseconds(clockid_t clock)
{
	struct timespec time;
	clock_gettime(clock, &time);
	return time.tv_sec * UINT64_C(1000000000) + time.tv_nsec;
}

static uint64_t total_sent(void)
{
	uint64_t sent = 0;
	for (unsigned port = 0; port < PORTS; port++)
		for (unsigned queue = 0; queue < QUEUES; queue++)
			sent += __atomic_load_n(&txs[port][queue].sent, __ATOMIC_RELAXED);
	return sent;
}

/* Copies the file's next frame into `mbuf`, and sets the fields that a NIC's driver sets. */
static void fill(struct rx *rx, struct rte_mbuf *mbuf)
{
	struct frame *frame = &rx->frames[rx->next];
	rx->next = rx->next + 1 == rx->count ? 0 : rx->next + 1;
	uint8_t *data = (uint8_t *)mbuf->buf_addr + RTE_PKTMBUF_HEADROOM;
	const uint8_t *octets = rx->octets + frame->offset;
	for (unsigned at = 0; at < frame->length; at += LINE)
		memcpy(data + at, octets + at, LINE);
	if (frame->word_at) {
		uint32_t number = frame->number, next = number + frame->step;
		uint8_t *word = data + frame->word_at;
		if (frame->is_l2tp) {
			frame->number = next & SUBLAYER_NUMBERS;
			*(unaligned_uint32_t *)word = rte_cpu_to_be_32(SUBLAYER_S_BIT | number);
		} else {
			frame->number = next > LAST_MPLS_NUMBER ? next - LAST_MPLS_NUMBER : next;
			*(unaligned_uint16_t *)(word + 2) = rte_cpu_to_be_16(number);
		}
	}
	mbuf->data_off = RTE_PKTMBUF_HEADROOM, mbuf->refcnt = 1, mbuf->nb_segs = 1, mbuf->port = rx->port;
	mbuf->ol_flags = 0, mbuf->packet_type = 0, mbuf->pkt_len = mbuf->data_len = frame->length;
}

/* Prefetches the frames that are due after the next batch, so that a long feed costs little more than a
 * short one. */
static void prefetch_feed(const struct rx *rx)
{
	const struct frame *first = &rx->frames[rx->next];
	const struct frame *last = &rx->frames[RTE_MIN(rx->next + BATCH, rx->count - 1)];
	for (uint32_t offset = first->offset; offset < last->offset; offset += LINE)
		rte_prefetch0(rx->octets + offset + AHEAD);
	for (unsigned at = 0; at < BATCH * sizeof *first; at += LINE)
		rte_prefetch0((const uint8_t *)first + at + AHEAD);
}

/* Takes a batch of mbufs out of another CPU's cache all at once. A NIC would overwrite their data by DMA,
 * with no CPU waiting for each line in turn. */
#ifdef __x86_64__
__attribute__((target("prfchw")))
#endif
static __rte_noinline void prefetch_mbufs(struct rte_mbuf **batch)
{
	for (unsigned i = 0; i < BATCH; i++)
		__builtin_prefetch(batch[i], 1);
	for (unsigned i = 0; i < BATCH; i++)
		__builtin_prefetch((uint8_t *)batch[i]->buf_addr + RTE_PKTMBUF_HEADROOM, 1);
	/* Without this, GCC takes the function to have no effect, and drops the call. */
	rte_compiler_barrier();
}

/* Reports the slice that has ended, if any, and begins the next. Returns false if the feed is held. */
static __rte_noinline bool begin_slice(struct rx *rx)
{
	bool was_held = rx->is_held;
	rx->is_held = access(rx->hold, F_OK) == 0;
	if (was_held && rx->is_held)
		return false;
	uint64_t sent = total_sent();
	uint64_t thread = nanoseconds(CLOCK_THREAD_CPUTIME_ID), wall = nanoseconds(CLOCK_MONOTONIC);
	if (!was_held) {
		fprintf(rx->slices, "%u %" PRIu64 " %" PRIu64 " %" PRIu64 " %.0f\n%s", rx->slice,
			sent - rx->began.sent, thread - rx->began.thread, wall - rx->began.wall,
			1e9 * rx->busy_cycles / rte_get_tsc_hz(), rx->is_held ? "held\n" : "");
		fflush(rx->slices);
	}
	/* What was transmitted before the first slice is not forwarded traffic. */
	if (!was_held || !has_fed)
		rx->began.sent = sent;
	if (!has_fed)
		rx->received = sent, __atomic_store_n(&has_fed, true, __ATOMIC_RELAXED);
	rx->began.thread = thread, rx->began.wall = wall, rx->busy_cycles = 0;
	rx->left = rx->is_held ? 0 : rx->slice;
	return !rx->is_held;
}

/* Returns whether `wanted` more packets fit in the window. The other threads' counters are read only when
 * their last known values say no. */
static bool fits_window(struct rx *rx, unsigned wanted)
{
	if (rx->received + wanted > rx->sent + rx->window)
		rx->sent = total_sent();
	return rx->received + wanted <= rx->sent + rx->window;
}

static uint16_t receive(void *queue, struct rte_mbuf **out, uint16_t wanted)
{
	struct rx *rx = queue;
	if (!rx->count)
		return 0;
	if (rx->busy_since)
		rx->busy_cycles += rte_rdtsc() - rx->busy_since, rx->busy_since = 0;
	if (!rx->left && !begin_slice(rx))
		return 0;
	if (rx->window) {
		if (!fits_window(rx, wanted))
			return 0;
		rx->busy_since = rte_rdtsc();
	}
	while (rx->filled + BATCH <= RX_RING) {
		struct rte_mbuf **batch = &rx->ring[(rx->head + rx->filled) % RX_RING];
		if (rte_mempool_get_bulk(rx->pool, (void **)batch, BATCH))
			break;
		if (rx->is_long)
			prefetch_feed(rx);
		if (rx->window)
			prefetch_mbufs(batch);
		for (unsigned i = 0; i < BATCH; i++)
			fill(rx, batch[i]);
		rx->filled += BATCH;
	}
	unsigned ready = RTE_MIN(rx->filled, rx->left), given = RTE_MIN(wanted, ready);
	for (unsigned i = 0; i < given; i++)
		out[i] = rx->ring[(rx->head + i) % RX_RING];
	rx->head = (rx->head + given) % RX_RING, rx->filled -= given;
	rx->left -= given, rx->received += given;
	return given;
}

/* Adds a burst to the sample that is being taken, or begins a sample if the last one has been removed. */
static __rte_noinline void sample(struct tx *tx, struct rte_mbuf **in, uint16_t count)
{
	if (!tx->to_sample) {
		if (!__atomic_load_n(&has_fed, __ATOMIC_RELAXED))
			return;
		if (access(tx->path, F_OK) == 0) {
			tx->next_look = tx->sent + SLICE;
			return;
		}
		tx->to_sample = atoi(setting("STANDIN_SAMPLES"));
		tx->sample = pcap_dump_open(pcap_open_dead(DLT_EN10MB, UINT16_MAX), tx->partial_path);
		if (!tx->sample)
			rte_exit(1, "cannot write %s\n", tx->partial_path);
	}
	for (unsigned i = 0; i < count && tx->to_sample; i++, tx->to_sample--) {
		struct pcap_pkthdr header = { .caplen = in[i]->data_len, .len = in[i]->pkt_len };
		pcap_dump((u_char *)tx->sample, &header, rte_pktmbuf_mtod(in[i], u_char *));
	}
	if (!tx->to_sample) {
		pcap_dump_close(tx->sample);
		rename(tx->partial_path, tx->path);
	}
}

static uint16_t transmit(void *queue, struct rte_mbuf **in, uint16_t count)
{
	struct tx *tx = queue;
	if (count && tx->sent >= tx->next_look)
		sample(tx, in, count);
	for (unsigned i = 0; i < count; i++) {
		/* As with the offload MBUF_FAST_FREE, all mbufs are of one pool and have one reference. */
		if (tx->held == TX_RING) {
			rte_mempool_put_bulk(tx->ring[tx->head]->pool, (void **)&tx->ring[tx->head], BATCH);
			tx->head = (tx->head + BATCH) % TX_RING, tx->held -= BATCH;
		}
		tx->ring[(tx->head + tx->held++) % TX_RING] = in[i];
	}
	__atomic_store_n(&tx->sent, tx->sent + count, __ATOMIC_RELAXED);
	return count;
}

static uint32_t read_be(const uint8_t *octets, unsigned length)
{
	uint32_t value = 0;
	while (length--)
		value = value << 8 | *octets++;
	return value;
}

/* Finds where a frame would have its sequence number, and returns the key of its pseudowire. It knows MPLS
 * on Ethernet, and MPLS in UDP and L2TPv3 without a cookie over IPv4 without options. */
static uint32_t find_number(struct frame *frame, const uint8_t *octets)
{
	enum { IP = 14, PROTOCOL = IP + 9, AFTER_IP = IP + 20, AFTER_UDP = AFTER_IP + 8, SHORTEST = 60 };
	if (frame->length < SHORTEST)
		return 0;
	uint32_t type = read_be(octets + 12, 2);
	if (type == 0x0800 && octets[PROTOCOL] == 115) {
		frame->is_l2tp = true, frame->word_at = AFTER_IP + 4;
		frame->number = read_be(octets + frame->word_at + 1, 3);
		return read_be(octets + AFTER_IP, 4) % KEYS;
	}
	bool is_in_udp = type == 0x0800 && octets[PROTOCOL] == 17 &&
			 read_be(octets + AFTER_IP + 2, 2) == 6635;
	if (type != 0x8847 && !is_in_udp)
		return 0;
	unsigned at = is_in_udp ? AFTER_UDP : IP;
	while (at + 12 <= SHORTEST && !(octets[at + 2] & 1))
		at += 4;
	frame->word_at = at + 4, frame->number = read_be(octets + at + 6, 2);
	return read_be(octets + at, 3) >> 4;
}

/* Decides which frames are numbered. Nothing in a packet says whether it has a control word, so a pseudowire
 * counts as numbered if the file numbers all its frames in order, from the first number on. */
static void find_numbers(struct rx *rx)
{
	struct { uint32_t frames; bool is_unnumbered; } *pseudowires = calloc(KEYS, sizeof *pseudowires);
	uint32_t *keys = calloc(rx->count, sizeof *keys);
	if (!pseudowires || !keys)
		rte_exit(1, "out of memory\n");
	for (unsigned i = 0; i < rx->count; i++) {
		struct frame *frame = &rx->frames[i];
		keys[i] = find_number(frame, rx->octets + frame->offset);
		uint32_t earlier = pseudowires[keys[i]].frames++;
		uint32_t due = frame->is_l2tp ? earlier : earlier % LAST_MPLS_NUMBER + 1;
		pseudowires[keys[i]].is_unnumbered |= frame->number != due;
	}
	for (unsigned i = 0; i < rx->count; i++) {
		struct frame *frame = &rx->frames[i];
		uint32_t frames = pseudowires[keys[i]].frames;
		frame->step = frame->is_l2tp ? frames : frames % LAST_MPLS_NUMBER;
		if (pseudowires[keys[i]].is_unnumbered)
			frame->word_at = 0;
	}
	free(pseudowires), free(keys);
}

/* Counts the frames of a file, and returns the space that they take. It copies them too, once `rx` has
 * memory for them. */
static size_t read_frames(struct rx *rx, const char *path)
{
	char error[PCAP_ERRBUF_SIZE];
	pcap_t *file = pcap_open_offline(path, error);
	if (!file)
		rte_exit(1, "%s\n", error);
	struct pcap_pkthdr *header;
	const u_char *octets;
	size_t offset = 0;
	for (rx->count = 0; pcap_next_ex(file, &header, &octets) == 1; rx->count++) {
		unsigned space = RTE_ALIGN_CEIL(header->caplen, LINE);
		if (RTE_PKTMBUF_HEADROOM + space > rte_pktmbuf_data_room_size(rx->pool))
			rte_exit(1, "%s has a frame that is longer than an mbuf\n", path);
		if (rx->frames) {
			rx->frames[rx->count] = (struct frame){ .offset = offset, .length = header->caplen };
			memcpy(rx->octets + offset, octets, header->caplen);
		}
		offset += space;
	}
	pcap_close(file);
	return offset;
}

/* Allocates memory that Linux may put in transparent hugepages, so that the feed takes few TLB entries. */
static void *allocate(size_t size)
{
	size = RTE_ALIGN_CEIL(size + 2 * AHEAD, HUGEPAGE);
	void *memory = aligned_alloc(HUGEPAGE, size);
	if (memory)
		madvise(memory, size, MADV_HUGEPAGE);
	return memory;
}

static void open_feed(struct rx *rx, uint16_t port)
{
	char path[PATH_MAX];
	const char *folder = setting("STANDIN_FOLDER");
	rx->pool = pools[port], rx->port = port, rx->is_held = true;
	rx->window = atoi(getenv("STANDIN_WINDOW") ?: "0");
	snprintf(rx->hold, sizeof rx->hold, "%s/hold", folder);
	snprintf(path, sizeof path, "%s/in.pcap", folder);
	size_t size = read_frames(rx, path);
	rx->octets = allocate(size), rx->frames = allocate(rx->count * sizeof *rx->frames);
	rx->is_long = size > LONG_FEED;
	if (!rx->count || !rx->octets || !rx->frames)
		rte_exit(1, "cannot load frames from %s\n", path);
	read_frames(rx, path);
	find_numbers(rx);
	rx->slice = (SLICE + rx->count - 1) / rx->count * rx->count;
	snprintf(path, sizeof path, "%s/slices", folder);
	rx->slices = fopen(path, "a");
	if (!rx->slices)
		rte_exit(1, "cannot write %s\n", path);
}

/* Wraps DPDK's function, to learn the pool of each port's first receive queue. */
int rte_eth_rx_queue_setup(uint16_t port, uint16_t queue, uint16_t descriptors, unsigned socket,
			   const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
	typeof(rte_eth_rx_queue_setup) *real = dlsym(RTLD_NEXT, __func__);
	if (port < PORTS && queue == 0)
		pools[port] = pool;
	return real(port, queue, descriptors, socket, conf, pool);
}

/* Wraps DPDK's function, to replace the burst functions of a net_null port once it has started. */
int rte_eth_dev_start(uint16_t port)
{
	typeof(rte_eth_dev_start) *real = dlsym(RTLD_NEXT, __func__);
	struct rte_eth_dev_info info;
	int result = real(port);
	if (result || port >= PORTS || rte_eth_dev_info_get(port, &info) ||
	    strcmp(info.driver_name, "net_null"))
		return result;
	if (info.nb_rx_queues > QUEUES || info.nb_tx_queues > QUEUES)
		rte_exit(1, "the stand-in has only %d queues\n", QUEUES);
	for (unsigned queue = 0; queue < QUEUES; queue++) {
		struct tx *tx = &txs[port][queue];
		const char *folder = setting("STANDIN_FOLDER");
		snprintf(tx->path, sizeof tx->path, "%s/sent-%u-%u.pcap", folder, port, queue);
		snprintf(tx->partial_path, sizeof tx->partial_path, "%s/partial-%u-%u", folder, port, queue);
		rx_queues[port][queue] = &silent, tx_queues[port][queue] = tx;
	}
	if (port == atoi(setting("STANDIN_PORT"))) {
		/* A program may start a port again, with another pool, before it has received anything. */
		if (!feed.count)
			open_feed(&feed, port);
		feed.pool = pools[port], rx_queues[port][0] = &feed;
	}
	struct rte_eth_fp_ops *ops = &rte_eth_fp_ops[port];
	ops->rxq.data = rx_queues[port], ops->rx_pkt_burst = receive;
	ops->txq.data = tx_queues[port], ops->tx_pkt_burst = transmit;
	return 0;
}
