/* Creates mbuf pools, and allocates and frees mbufs. shim.h documents the functions. */
#include "shim.h"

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

uint32_t pw_mbuf_overhead(void)
{
	return rte_mempool_calc_obj_size(sizeof(struct rte_mbuf), RTE_MEMPOOL_F_NO_SPREAD, NULL);
}

/* Fills a pool from one contiguous zone. By default DPDK lets no mbuf cross a page, so on small pages
 * every mbuf would start at the same offset, and fall into the same cache set. Crossing pages is safe
 * here, because without hugepages a device uses virtual addresses. */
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
