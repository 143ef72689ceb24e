//! Tests ATM cell relay and AAL5 across two running PEs.

use crate::support::{Lab, Pair, aal5_cells, atm_cell, pattern};

#[test]
fn a_ports_cells_cross_packed_and_a_part_filled_packet_leaves_on_time() {
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::start(&lab, 1500, "link: atm", "type: atm-cell, max_cells: 5, sequencing: true");
    let cells: Vec<_> = (0..101).map(|n| atm_cell(n * 40, 32 + n, n % 14, &pattern(n, 48))).collect();
    pair.carry_both_ways(&cells);
    pair.pes[1].wait_metric("pwfwd_pw_packets_total", &[("direction", "decap")], 101);
}

#[test]
fn aal5_pdus_cross_and_a_damaged_one_harms_no_other() {
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::start(&lab, 9300, "link: atm", "type: atm-aal5, vpi: 1, vci: 100, sequencing: true");
    let [near, far] = &pair.customers;
    // A whole PDU arrives at once.
    socket2::SockRef::from(&far.0).set_recv_buffer_size(1 << 20).unwrap();
    let mut damaged = aal5_cells(1, 100, 0, 0, &pattern(0, 100));
    damaged[1][20] ^= 1;
    damaged.iter().for_each(|cell| near.send(cell));

    let mut sent = damaged.len();
    for len in [1, 40, 41, 88, 89, 1500, 9188] {
        let cells = aal5_cells(1, 100, 0, 0, &pattern(len as u32, len));
        for burst in cells.chunks(64) {
            burst.iter().for_each(|cell| near.send(cell));
            sent += burst.len();
            pair.pes[0].wait_metric(
                "pwfwd_port_packets_total",
                &[("port", "ce"), ("direction", "rx")],
                sent as u64,
            );
        }
        assert!(cells.iter().all(|cell| *cell == far.receive()), "an SDU of {len} octets changed");
    }
    pair.pes[0].wait_metric("pwfwd_pw_packets_total", &[], 7);
    assert_eq!(pair.pes[0].metrics().drops("bad_fcs"), 1);
}
