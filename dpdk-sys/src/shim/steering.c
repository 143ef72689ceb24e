/* Programs the RSS table and the flow rules by which a port chooses a receive queue. shim.h documents the
 * functions. */
#include "shim.h"

#include <errno.h>
#include <string.h>

#include <rte_flow.h>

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

/* Returns the flow item for a label at the bottom of its stack. */
static struct rte_flow_item_mpls bottom_label(uint16_t label)
{
	return (struct rte_flow_item_mpls){ .label_tc_s = { label >> 12, label >> 4, label << 4 | 1 } };
}

static int add_rule(uint16_t port, bool by_label, uint16_t value, uint16_t mask, uint16_t queue)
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
	struct rte_flow_error error = { 0 };
	int status;

	if (by_label)
		pattern[1] = (struct rte_flow_item){ RTE_FLOW_ITEM_TYPE_MPLS, &label[0], NULL, &label[1] };
	if (rte_flow_create(port, &(struct rte_flow_attr){ .ingress = 1 }, pattern, actions, &error))
		return 0;
	status = rte_errno ? -rte_errno : -ENOTSUP;
	/* Drivers explain a failure only in this message, so it is logged for the caller to pick up. */
	if (error.message)
		rte_log(RTE_LOG_ERR, RTE_LOGTYPE_EAL, "%s\n", error.message);
	return status;
}

int pw_eth_set_rules(uint16_t port, bool by_label, const uint8_t *queues, uint16_t len)
{
	for (uint16_t value = 0; value < len; value++) {
		int status = add_rule(port, by_label, value, len - 1, queues[value]);

		if (status != 0) {
			struct rte_flow_error error;

			rte_flow_flush(port, &error);
			return status;
		}
	}
	return 0;
}
