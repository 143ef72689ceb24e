//! Tests which of several workers polls a port, owns a direction, and transmits.

use std::collections::BTreeSet;

use fwd_core::model::WorkerId;
use pipelines::{Offer, RssOffer};

use crate::*;

const SECOND_CIRCUIT: usize = 2;
const SECOND_CORE: usize = 3;

fn two_circuits() -> Setup {
    let setup = Setup::new(FR).and("type: fr-dlci, port: second, dlci: 102").with("sequencing: true");
    setup.port("name: second, link: frame-relay").port("name: spare, role: core")
}

fn frames() -> Vec<Bytes> {
    (1..=50).map(|id| fr(102, 0, &[id])).collect()
}

fn packets(id: u32) -> impl Iterator<Item = Bytes> {
    (1..=50).map(move |number| cat![label(id, 0, true, 255), with_cw(0, 0, number.into(), &[number])])
}

/// Returns the workers that have sent the packets of `log`.
fn senders(log: &[Sent]) -> Vec<usize> {
    Vec::from_iter(BTreeSet::from_iter(log.iter().map(|sent| sent.worker)))
}

fn tx_worker(pe: &Pe, port: usize) -> usize {
    pe.tables.placement().tx_worker(PortId::new(port)).index()
}

#[test]
fn ports_are_spread_evenly_unless_they_name_an_lcore() {
    let rx_workers = |setup: Setup| {
        let tables = setup.tables(2, true);
        [0, 1, 2, 3].map(|port| tables.placement().rx_worker(PortId::new(port)).index())
    };
    assert_eq!(rx_workers(two_circuits()), [0, 1, 0, 1]);
    let pinned = two_circuits().top("dataplane: {lcores: [4, 6]}").core("lcore: 6").circuit("lcore: 6");
    assert_eq!(rx_workers(pinned), [1, 1, 0, 0]);
}

#[test]
fn with_a_transmit_queue_for_each_worker_nothing_is_handed_off() {
    let mut pe = two_circuits().start_workers(4, true);
    pe.receive(CIRCUIT, &frames());
    pe.receive(SECOND_CIRCUIT, &frames());
    assert_eq!((senders(&pe.log(CORE)), pe.mock().handed_off), (vec![1, 2], 0));
}

#[test]
fn a_device_with_one_queue_has_one_tx_worker_and_order_and_numbers_survive_the_hand_off() {
    let mut pe = two_circuits().start_workers(4, false);
    for burst in frames().chunks(7) {
        pe.receive(CIRCUIT, burst);
        pe.receive(SECOND_CIRCUIT, burst);
    }
    let log = pe.log(CORE);
    assert_eq!((senders(&log), pe.mock().handed_off), (vec![tx_worker(&pe, CORE)], 50));
    for id in [23, 25] {
        let own = log
            .iter()
            .map(|sent| sent.bytes.clone())
            .filter(|packet| packet[14..18] == label(id, 0, true, 255));
        assert!(own.eq(packets(id).map(|packet| leaving(MPLS, &packet))));
    }
}

#[test]
fn a_label_that_comes_by_two_core_ports_has_one_owner() {
    let mut pe = two_circuits().start_workers(4, true);
    for (packet, port) in packets(22).zip([CORE, SECOND_CORE].repeat(25)) {
        pe.receive(port, &[arriving(MPLS, &packet)]);
    }
    let log = pe.log(CIRCUIT);
    assert_eq!((senders(&log), pe.mock().handed_off, pe.decapsulated(0).sequence_lost), (vec![0], 25, 0));
    assert!(log.into_iter().map(|sent| sent.bytes).eq(frames()));
}

#[test]
fn a_full_hand_off_queue_is_a_drop_of_the_receiving_port() {
    let mut pe = two_circuits().start_workers(4, true);
    pe.mock().hand_off_limit = Some(30);
    pe.receive(SECOND_CORE, &Vec::from_iter(packets(22).map(|packet| arriving(MPLS, &packet))));
    assert_eq!((pe.sent(CIRCUIT), pe.drops()), (frames()[..30].to_vec(), vec![("queue_full", 20)]));
    assert_eq!(pe.port(SECOND_CORE).drops().count(), 1);
}

#[test]
fn a_shaped_port_has_one_owner_and_its_becn_reaches_the_other_directions_worker() {
    for queue_per_worker in [false, true] {
        let mut pe =
            two_circuits().circuit("shape: {rate: 2400, queue: 100ms}").start_workers(4, queue_per_worker);
        pe.receive(CORE, &Vec::from_iter(packets(22).map(|packet| arriving(MPLS, &packet))));
        assert_eq!(pe.encap(&fr(102, 0, &[3]))[18], BECN);
        pe.wait_until_idle();
        let log = pe.log(CIRCUIT);
        assert_eq!((log.len(), senders(&log)), (11, vec![tx_worker(&pe, CIRCUIT)]));
    }
}

const FOUR_WORKERS: &str = "dataplane: {lcores: [0, 1, 2, 3]}";

/// Returns the workers that own the encapsulation of the two pseudowires, and the workers that poll the
/// queues to which the device of `port` sends the two `keys`.
fn owners_and_queues(setup: &Setup, port: usize, keys: [usize; 2]) -> [[WorkerId; 2]; 2] {
    let (tables, port) = (setup.tables(4, true), PortId::new(port));
    let table = tables.placement().steering_of(port).unwrap().table();
    let rx_workers = Vec::from_iter(tables.placement().rx_queue_workers(port));
    [
        [0, 1].map(|pw| tables.owner(from_a(pw))),
        keys.map(|key| rx_workers[usize::from(table[key % table.len()])]),
    ]
}

#[test]
fn queues_spread_a_ports_pseudowires_evenly_in_each_direction() {
    let setup = Setup::new(FR).with("count: 12").top(FOUR_WORKERS).circuit("queues: 3").core("queues: 2");
    let mut pe = setup.start_workers(4, true);
    pe.receive(CIRCUIT, &Vec::from_iter((102..114).map(|dlci| fr(dlci, 0, &[1]))));
    pe.receive(
        CORE,
        &Vec::from_iter((22..34).flat_map(|id| packets(id).take(1)).map(|packet| arriving(MPLS, &packet))),
    );
    let shares =
        |log: Vec<Sent>| [0, 1, 2, 3].map(|worker| log.iter().filter(|sent| sent.worker == worker).count());
    assert_eq!((shares(pe.log(CORE)), shares(pe.log(CIRCUIT))), ([0, 4, 4, 4], [6, 6, 0, 0]));
}

#[test]
fn a_lone_transmit_queue_and_a_shaper_keep_their_one_tx_worker_whatever_the_queues() {
    let setup = Setup::new(FR).with("count: 12").top(FOUR_WORKERS).core("queues: 4");
    for (setup, queue_per_worker) in [(setup.clone(), false), (setup.circuit("shape: {rate: 2M}"), true)] {
        let mut pe = setup.start_workers(4, queue_per_worker);
        pe.receive(
            CORE,
            &Vec::from_iter(
                (22..34).flat_map(|id| packets(id).take(1)).map(|packet| arriving(MPLS, &packet)),
            ),
        );
        pe.wait_until_idle();
        let log = pe.log(CIRCUIT);
        assert_eq!((log.len(), senders(&log)), (12, vec![tx_worker(&pe, CIRCUIT)]));
    }
}

#[test]
fn a_vlan_is_owned_where_its_rule_sends_it_even_if_all_ids_are_even() {
    let setup = Setup::new("type: ethernet, vlan: 100").and("type: ethernet, vlan: 200, inner_vlan: 7");
    let offer = Offer { receive_queues: 8, vlan_rules: true, ..Offer::default() };
    let [owners, queues] =
        owners_and_queues(&setup.top(FOUR_WORKERS).circuit("queues: 2").offering(offer), CIRCUIT, [100, 200]);
    assert!(owners == queues && owners[0] != owners[1], "{owners:?} {queues:?}");
}

/// The two flows and their hashes, which are both even, are from the RSS verification suite.
#[test]
fn a_circuit_in_udp_is_owned_where_rss_sends_it() {
    let via = |remote, local| format!("udp: {{via: nic, remote: '{remote}', local: '{local}'}}");
    let rss = RssOffer { udp_by_addresses: true, udp_by_ports: true, toeplitz_table: Some(128) };
    let setup = Setup::new(FR)
        .and("type: fr-dlci, port: second, dlci: 102")
        .top(FOUR_WORKERS)
        .circuit(&via("66.9.149.187:2794", "161.142.100.80:1766"))
        .port("name: nic, queues: 2")
        .port(&format!("name: second, link: frame-relay, {}", via("199.92.111.2:14230", "65.69.140.83:4739")))
        .offering(Offer { receive_queues: 8, rss: Some(rss), ..Offer::default() });
    let [owners, queues] = owners_and_queues(&setup, 2, [0x51ccc178, 0xc626b0ea]);
    assert!(owners == queues && owners[0] != owners[1], "{owners:?} {queues:?}");
}
