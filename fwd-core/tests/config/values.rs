//! Tests the values and defaults that valid files give.

use std::time::Duration;

use fwd_core::config::*;
use fwd_core::model::Demux;
use fwd_core::payload::PwType;
use fwd_core::wire::ethernet::MacAddr;
use fwd_core::wire::q922::AddressLength;

use crate::{ETHERNET, FR, clean, pseudowire, with_pseudowires};

#[test]
fn a_pseudowire_has_the_documented_defaults() {
    let pw = pseudowire(FR);
    assert_eq!((pw.pw_type, pw.port, pw.tunnel, pw.circuit), (PwType::FrDlci, 1, 0, CircuitId::Dlci(102)));
    assert_eq!((pw.mtu, pw.control_word, pw.dialect, pw.inner_ip), (1600, true, Dialect::Rfc, None));
    assert_eq!(
        (pw.length_counts, pw.sequencing, pw.resync_after),
        (LengthCounts::Packet, Sequencing::Off, 16)
    );
    assert_eq!(pw.unexpected_sequence, UnexpectedSequence::Deliver);
    assert_eq!((pw.fragmentation, pw.flow_label, pw.ttl, pw.pw_ttl), (false, false, 255, 255));
    assert_eq!((pw.qos.exp, pw.qos.exp_de, pw.qos.exp_untagged), ([0; 8], None, 0));
    assert_eq!((pw.police, pw.congestion), (None, None));
    assert_eq!(pseudowire(ETHERNET).mtu, 1500);
    assert_eq!(pseudowire("type: atm-aal5, port: atm, vpi: 0, vci: 32").mtu, 9188);
    let cells = pseudowire("type: atm-cell, port: atm");
    assert_eq!((cells.max_cells, cells.cell_timeout), (1, Duration::from_millis(1)));
    assert_eq!(pseudowire("type: atm-cell, port: atm, max_cells: 100").mtu, 5200);
}

#[test]
fn ports_and_tunnels_have_the_documented_defaults() {
    let config = clean(with_pseudowires(&[]));
    assert_eq!(config.metrics_listen.to_string(), "127.0.0.1:9619");
    assert_eq!(config.dataplane, Dataplane::default());
    let (core, fr, eth) = (&config.ports[0], &config.ports[1], &config.ports[3]);
    assert_eq!((core.link, core.role), (Link::Ethernet, Role::Core));
    assert_eq!((fr.address_length, eth.role, eth.mtu), (AddressLength::Two, Role::Customer, 1500));
    assert_eq!((config.tunnels[0].mtu, config.tunnels[0].encap), (9600, Encap::Mpls));
    assert_eq!(config.tunnels[1].mtu, 1500);
}

#[test]
fn reads_the_top_level() {
    let config = clean(
        "version: 1\nmetrics: {listen: '[::1]:80'}\nlocal_labels: [2000, 16]\nldp: off\n\
         dataplane: {lcores: [3, 2], control_cpus: 0, hugepages: off, idle: poll, eal_args: [-n, 4]}",
    );
    assert_eq!(config.metrics_listen.to_string(), "[::1]:80");
    assert_eq!(config.local_labels, [16, 2000]);
    let dataplane = config.dataplane;
    assert_eq!((dataplane.lcores, dataplane.control_cpus), (vec![3, 2], vec![0]));
    assert_eq!((dataplane.hugepages, dataplane.idle), (Hugepages::Off, Some(Idle::Poll)));
    assert_eq!(dataplane.eal_args, ["-n", "4"]);
}

#[test]
fn reads_each_device() {
    let ports = clean(
        "ports:
- {name: a, link: atm, udp: {via: nic, local: '192.0.2.1:5000', remote: '192.0.2.2:5001'}, queues: 1}
- {name: b, link: frame-relay, lmi: off, gre: {via: nic, local: '::1', remote: '::2', remote_mac: 0200.0000.0102, key: 7}}
- {name: c, link: ppp, serial: {device: /dev/ttyS0, baud: 115200}, shape: {rate: 1.544M}}
- {name: d, link: hdlc, serial: {connect: 'ce.example:4001', framing: sync, fcs: 32, bit_order: msb}}
- {name: nic, interface: eth0, driver: af_xdp, vlan: 9, address: [192.0.2.9/24]}",
    )
    .ports;
    let (udp, gre) = (ports[0].via().unwrap(), ports[1].via().unwrap());
    assert_eq!((udp.port, udp.carrier), (4, Carrier::Udp { local_port: 5000, remote_port: 5001 }));
    assert_eq!((udp.ends.local, udp.ends.remote), ([192, 0, 2, 1].into(), [192, 0, 2, 2].into()));
    assert_eq!(
        (gre.carrier, gre.remote_mac),
        (Carrier::Gre { key: Some(7) }, Some(MacAddr([2, 0, 0, 0, 1, 2])))
    );
    let serial = |index: usize| match &ports[index].device {
        Some(Device::Serial(it)) => (it.line.clone(), it.framing, it.fcs, it.baud, it.bit_order),
        other => panic!("{other:?}"),
    };
    let (tty, tcp) = (SerialLine::Tty("/dev/ttyS0".into()), SerialLine::Connect("ce.example:4001".into()));
    assert_eq!(serial(2), (tty, Framing::Async, Fcs::Crc16, Some(115_200), BitOrder::Lsb));
    assert_eq!(serial(3), (tcp, Framing::Sync, Fcs::Crc32, None, BitOrder::Msb));
    assert_eq!(ports[2].shape.map(|it| (it.rate, it.queue)), Some((1_544_000, Duration::from_millis(100))));
    assert_eq!(
        ports[4].device,
        Some(Device::Interface { name: "eth0".into(), driver: InterfaceDriver::AfXdp })
    );
}

#[test]
fn count_counts_up_names_circuits_and_labels() {
    let last = |keys: &str| {
        let mut pseudowires = clean(with_pseudowires(&[&format!("{keys}, count: 3")])).pseudowires;
        assert_eq!(pseudowires.len(), 3);
        let last = pseudowires.remove(2);
        assert_eq!(last.binding, Demux::Labels { in_label: 100_002, out_label: 100_002 });
        (last.name, last.circuit)
    };
    assert_eq!(last(FR), ("pw0-104".into(), CircuitId::Dlci(104)));
    assert_eq!(last(&format!("{ETHERNET}, vlan: 4092")), ("pw0-4094".into(), CircuitId::Vlan(4094)));
    let pair = CircuitId::QinQ { outer: 5, inner: 9 };
    assert_eq!(last(&format!("{ETHERNET}, vlan: 5, inner_vlan: 7")), ("pw0-9".into(), pair));
    assert_eq!(last("type: atm-cell, port: atm, vpi: 1"), ("pw0-3".into(), CircuitId::Vp(3)));
    let channel = CircuitId::Vc { vpi: 1, vci: 42 };
    assert_eq!(last("type: atm-aal5, port: atm, vpi: 1, vci: 40"), ("pw0-42".into(), channel));
}

#[test]
fn l2tp_sessions_count_up_and_cookies_keep_their_digits() {
    let l2tp = "{local_session: 1, remote_session: 0xfffffffe, local_cookie: 0x0000beef, remote_cookie: 00000000001e1000}";
    let config = clean(with_pseudowires(&[&format!("{FR}, tunnel: l2tp, count: 2, l2tp: {l2tp}")]));
    let Demux::L2tp(session) = &config.pseudowires[1].binding else { panic!("not L2TPv3") };
    assert_eq!((session.local_session, session.remote_session), (2, u32::MAX));
    assert_eq!(session.local_cookie, [0, 0, 0xbe, 0xef]);
    assert_eq!(session.remote_cookie, [0, 0, 0, 0, 0, 0x1e, 0x10, 0]);
}

#[test]
fn the_sublayer_is_off_unless_asked_for() {
    let has_sublayer = |inner: &str, outer: &str| {
        pseudowire(&format!(
            "{FR}, tunnel: l2tp, l2tp: {{local_session: 1, remote_session: 2{inner}}}{outer}"
        ))
        .control_word
    };
    assert!(!has_sublayer("", "") && !has_sublayer(", sublayer: none", ""));
    assert!(has_sublayer("", ", sequencing: true") && has_sublayer(", sublayer: default", ""));
}

#[test]
fn qos_follows_the_contract_unless_given() {
    let qos = |keys: &str| {
        let qos = pseudowire(&format!("{ETHERNET}, {keys}")).qos;
        (qos.exp, qos.exp_de, qos.exp_untagged)
    };
    assert_eq!(qos("police: {cir: 64k, bc: 64k}"), ([3; 8], Some(2), 3));
    assert_eq!(qos("police: {cir: 0, eir: 64k, be: 64k}"), ([0; 8], None, 0));
    assert_eq!(qos("police: {cir: 64k, bc: 64k}, qos: {exp: 5}"), ([5; 8], None, 5));
    assert_eq!(qos("police: {cir: 64k, bc: 64k}, qos: {exp_de: 1}"), ([3; 8], Some(1), 3));
    let table = [1, 0, 2, 3, 4, 5, 6, 7];
    assert_eq!(
        qos(&format!("qos: {{exp_from_priority: {table:?}, exp: 4, exp_de: 1}}")),
        (table, Some(1), 4)
    );
}

#[test]
fn rates_are_exact_and_eir_is_derived() {
    let contract = |keys: &str| {
        let it = pseudowire(&format!("{FR}, police: {{{keys}}}")).police.unwrap();
        [it.cir, it.bc, it.be, it.eir]
    };
    assert_eq!(contract("cir: 1.544M, bc: 64000, be: 32 K"), [1_544_000, 64_000, 32_000, 772_000]);
    assert_eq!(
        contract("cir: 1T, bc: 1e+12, be: 100g"),
        [10_u64.pow(12), 10_u64.pow(12), 10_u64.pow(11), 10_u64.pow(11)]
    );
    assert_eq!(contract("cir: 8k, bc: 16_000, be: 16000.0, eir: 1"), [8000, 16_000, 16_000, 1]);
}

#[test]
fn reads_congestion() {
    let keys = "sequencing: true, congestion: {notify_loss: 0.5%, halt_loss: 25 %, restart_after: 1.5m}";
    let it = pseudowire(&format!("{FR}, {keys}")).congestion.unwrap();
    assert_eq!((it.notify_loss, it.halt_loss), (Some(0.005), Some(0.25)));
    assert_eq!(it.restart_after, Some(Duration::from_secs(90)));
    assert_eq!(pseudowire(&format!("{FR}, congestion: off, status: false, bfd: off")).congestion, None);
}

#[test]
fn replay_needs_no_devices_and_resolves_nothing() {
    let text = b"ports: [{name: a long core name, address: 192.0.2.1/24}, {name: b}]
tunnels: [{name: t, port: b, next_hop: 192.0.2.2}]";
    assert_eq!(read(text, Purpose::Replay).unwrap().config.ports[1].device, None);
    assert_eq!(read(text, Purpose::Run).unwrap_err().errors().len(), 2);
}
