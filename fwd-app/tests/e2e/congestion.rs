//! Tests how two PEs react to a core that loses packets: FECN and BECN, the halt, and the restart.

use crate::ip_network::{Device, RoutedCore, assert_carries};
use crate::support::{Lab, Pair, fr_frame, wait_until};

/// The FECN bit. Like BECN, it is in the second octet of a Q.922 address.
const FECN: u8 = 0x08;
const BECN: u8 = 0x04;

fn start(lab: &Lab, congestion: &str) -> (RoutedCore, Pair) {
    let network = RoutedCore::new(lab);
    let keys = format!("sequencing: true, congestion: {{ {congestion} }}");
    let pair = network.start(Device::Dpdk, &[("mpls-udp", 0)], &keys);
    assert_carries(&pair, 100);
    (network, pair)
}

/// Makes the core's router drop the second of every four long packets from the first PE.
fn lose_a_quarter(network: &RoutedCore) {
    network.router.run(
        "nft add table ip core ; add chain ip core lossy { type filter hook forward priority 0 ; } ; \
         add rule ip core lossy ip saddr 10.0.1.1 ip length > 200 numgen inc mod 4 == 1 drop",
    );
}

fn send_four(pair: &Pair) {
    (0..4).for_each(|index| pair.customers[0].send(&fr_frame(100, &[index; 200])));
}

/// Sends a frame and an answer. Returns the congestion bits that the receiver sees on the frame, and those
/// that the sender sees on the answer.
fn exchange(pair: &Pair) -> [u8; 2] {
    let [sender, receiver] = &pair.customers;
    send_four(pair);
    let last = std::iter::repeat_with(|| receiver.receive()).find(|frame| frame[2] == 3).unwrap();
    receiver.send(&fr_frame(100, b"answer"));
    [last, sender.receive()].map(|frame| frame[1] & (FECN | BECN))
}

fn overload_until_halted(network: &RoutedCore, pair: &Pair) {
    lose_a_quarter(network);
    wait_until("a halt", || {
        send_four(pair);
        pair.pes[1].metrics().sum("pwfwd_pw_halts_total", &[]) > 0
    });
    network.router.run("nft flush ruleset");
}

#[test]
fn both_customers_see_the_bits_come_and_go_with_the_loss() {
    let Some(lab) = Lab::new() else { return };
    let (network, pair) = start(&lab, "notify_loss: 5%");
    assert_eq!(exchange(&pair), [0, 0]);

    lose_a_quarter(&network);
    wait_until("FECN at the receiver and BECN at the sender", || exchange(&pair) == [FECN, BECN]);
    wait_until("the metric", || {
        exchange(&pair) != [0, 0] && pair.pes[1].metrics().sum("pwfwd_pw_congested", &[]) == 1
    });

    network.router.run("nft flush ruleset");
    wait_until("the bits clear", || exchange(&pair) == [0, 0]);
    pair.pes[1].wait_metric("pwfwd_pw_congested", &[], 0);
    assert_eq!(pair.pes[0].metrics().sum("pwfwd_pw_sequence_lost_total", &[]), 0);
}

#[test]
fn sustained_loss_halts_the_pseudowire_at_both_ends_until_the_operator_restarts_it() {
    let Some(lab) = Lab::new() else { return };
    let (network, pair) = start(&lab, "halt_loss: 10%");
    overload_until_halted(&network, &pair);
    pair.pes[1].wait_metric("pwfwd_pw_halted", &[], 1);
    for (pe, customer) in pair.pes.iter().zip(&pair.customers) {
        pe.wait_metric("pwfwd_pw_up", &[], 0);
        let refused =
            || pe.metrics().sum("pwfwd_pw_drops_total", &[("direction", "encap"), ("reason", "pw_down")]);
        let before = refused();
        customer.send(&fr_frame(100, b"refused"));
        wait_until("the frame is refused", || refused() > before);
    }
    pair.pes[1].ask(&["restart", "pw100"]).success();
    assert_carries(&pair, 100);
}

#[test]
fn a_halted_pseudowire_restarts_after_its_wait() {
    let Some(lab) = Lab::new() else { return };
    let (network, pair) = start(&lab, "halt_loss: 10%, restart_after: 2s");
    overload_until_halted(&network, &pair);
    pair.pes[1].wait_metric("pwfwd_pw_halted", &[], 0);
    assert_carries(&pair, 100);
}
