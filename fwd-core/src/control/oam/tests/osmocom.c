/*
 * Runs Osmocom's Q.933 LMI with one PVC, on a virtual clock. The arguments are its role ("user" or
 * "network") and the PVC's DLCI.
 *
 * An input line holds a received frame in hexadecimal. An empty line lets one second pass. The program
 * answers each with a line for every frame that it sends, and then with "= LINK PVC", where 1 means up.
 */
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <osmocom/core/application.h>
#include <osmocom/core/logging.h>
#include <osmocom/core/msgb.h>
#include <osmocom/gprs/frame_relay.h>

/* The library needs every program to define this function, though only its GPRS parts call it. */
int bssgp_prim_cb(void *primitive, void *context)
{
	return 0;
}

static int print_frame(void *unused, struct msgb *frame)
{
	puts(osmo_hexdump_nospc(msgb_data(frame), msgb_length(frame)));
	msgb_free(frame);
	return 0;
}

int main(int argc, char **argv)
{
	static const struct log_info no_categories;
	char line[4096];

	if (argc != 3)
		return 2;
	bool is_user = strcmp(argv[1], "user") == 0;

	osmo_init_logging2(NULL, &no_categories);
	osmo_gettimeofday_override = true;
	struct osmo_fr_link *link = osmo_fr_link_alloc(osmo_fr_network_alloc(NULL),
		is_user ? FR_ROLE_USER_EQUIPMENT : FR_ROLE_NETWORK_EQUIPMENT, "peer");
	link->tx_cb = print_frame;
	struct osmo_fr_dlc *pvc = osmo_fr_dlc_alloc(link, atoi(argv[2]));

	while (fgets(line, sizeof line, stdin)) {
		if (line[0] == '\n') {
			osmo_gettimeofday_override_add(1, 0);
			osmo_timers_prepare();
			osmo_timers_update();
		} else {
			struct msgb *frame = msgb_alloc(sizeof line, "frame");
			msgb_put(frame, osmo_hexparse(line, msgb_data(frame), sizeof line));
			frame->dst = link;
			osmo_fr_rx(frame);
		}
		printf("= %d %d\n", link->state, pvc->active);
		fflush(stdout);
	}
	return 0;
}
