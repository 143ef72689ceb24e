/* Encodes or decodes bit-stuffed HDLC with libosmocore or spandsp, from standard input to standard output.
 *
 * usage: peer osmocom|spandsp encode|decode 16|32 lsb|msb
 *
 * Each frame has a two-octet big-endian length before it; length 0 stands for a frame that the decoder
 * refused. The seconds spent in the library go to standard error. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <osmocom/core/isdnhdlc.h>
#include <spandsp/telephony.h>
#include <spandsp/async.h>
#include <spandsp/hdlc.h>

enum { MAX_INPUT = 1 << 24 };

static uint8_t input[MAX_INPUT], output[16 * MAX_INPUT];
static const uint8_t *in = input, *in_end;
static uint8_t *out = output;

static int take_length(void)
{
	in += 2;
	return in[-2] << 8 | in[-1];
}

/* Returns a stream length that is enough for a stuffed frame of len octets, its FCS and some flags. */
static int stream_length(int len)
{
	return len * 6 / 5 + 12;
}

static void put_frame(void *unused, const uint8_t *frame, int len, int ok)
{
	(void)unused;
	if (len < 0) /* spandsp reports a change of status as a negative length. */
		return;
	len = ok ? len : 0;
	*out++ = len >> 8;
	*out++ = len;
	memcpy(out, frame, len);
	out += len;
}

static void osmocom(int encode, int features)
{
	static uint8_t frame[1 << 16];
	struct osmo_isdnhdlc_vars state;
	int used;

	(encode ? osmo_isdnhdlc_out_init : osmo_isdnhdlc_rcv_init)(&state, features);
	while (in < in_end) {
		if (encode) {
			int len = take_length();
			out += osmo_isdnhdlc_encode(&state, in, len, &used, out, stream_length(len));
			in += len;
		} else {
			int len = osmo_isdnhdlc_decode(&state, in, in_end - in, &used, frame, sizeof frame);
			if (len)
				put_frame(NULL, frame, abs(len), len > 0);
			in += used;
		}
	}
}

static void spandsp(int encode, int crc32)
{
	if (!encode) {
		hdlc_rx_put(hdlc_rx_init(NULL, crc32, 1, 1, put_frame, NULL), in, in_end - in);
		return;
	}
	hdlc_tx_state_t *state = hdlc_tx_init(NULL, crc32, 1, 0, NULL, NULL);
	hdlc_tx_flags(state, 2);
	while (in < in_end) {
		int len = take_length();
		if (hdlc_tx_frame(state, in, len))
			exit(1);
		out += hdlc_tx_get(state, out, stream_length(len));
		in += len;
	}
}

int main(int argc, char **argv)
{
	if (argc != 5)
		return 2;
	in_end = input + fread(input, 1, sizeof input, stdin);
	int encode = !strcmp(argv[2], "encode");
	clock_t start = clock();
	if (!strcmp(argv[1], "osmocom"))
		osmocom(encode, strcmp(argv[4], "msb") ? 0 : OSMO_HDLC_F_BITREVERSE);
	else
		spandsp(encode, !strcmp(argv[3], "32"));
	fprintf(stderr, "%f", (double)(clock() - start) / CLOCKS_PER_SEC);
	fwrite(output, 1, out - output, stdout);
	return 0;
}
