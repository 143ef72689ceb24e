//! Tests what a port punts to Linux and to the control plane, and the limits on that.

use crate::*;

const TO_LINUX: Punt = Punt::Linux { port: CORE };

fn with_host_interface() -> Setup {
    Setup::new(FR).core("address: 192.0.2.1/24").top("local_labels: [1000]")
}

fn arp() -> Bytes {
    cat![[0xff; 6], arriving(0x0806, &octets(28))[6..]]
}

fn tcp() -> Bytes {
    Ip::inward(false).arriving(6, &octets(40))
}

#[test]
fn what_is_not_pseudowire_traffic_goes_to_linux_unchanged() {
    let mut pe = with_host_interface().over("mpls-udp", false).start();
    let ldp_hello = Ip::inward(false).arriving(17, &bare_udp([646, 646], &octets(30)));
    let fragment = Ip { fragment: 0x2000, ..Ip::inward(false) }.arriving(1, &octets(40));
    for frame in [arp(), tcp(), ldp_hello, fragment, Ip::inward(true).arriving(58, &octets(24))] {
        assert_eq!(pe.punted(CORE, &frame), (TO_LINUX, frame));
    }
    assert_eq!(pe.port(CORE).control, 5);
}

#[test]
fn without_a_host_interface_it_is_dropped_unless_linux_has_its_own_copy() {
    Setup::new(FR).start().assert_dropped(CORE, &arp(), "not_for_us");
    let mut pe = Setup::new(FR).linux_listens().start();
    pe.receive(CORE, &[arp()]);
    assert_eq!((pe.drops(), pe.port(CORE).control, pe.mock().punted.len()), (vec![], 1, 0));
}

#[test]
fn ip_under_a_local_label_goes_to_linux_without_the_label() {
    let mut pe = with_host_interface().start();
    for (is_v6, local) in [(false, 1000), (false, 0), (true, 2)] {
        let packet = cat![label(local, 0, true, 64), Ip::inward(is_v6).packet(6, &octets(40))];
        assert_eq!(
            pe.punted(CORE, &arriving(MPLS, &packet)),
            (TO_LINUX, Ip::inward(is_v6).arriving(6, &octets(40)))
        );
    }
}

#[test]
fn linux_never_sees_the_ports_own_tag() {
    let mut pe = Setup::new(FR).core("address: 192.0.2.1/24, vlan: 100").start();
    assert_eq!(pe.punted(CORE, &tagged(&arp(), "8100 0064")), (TO_LINUX, arp()));
    pe.execute(Op::Send { port: PortId::new(CORE), frame: pe.buffer(&arp()) });
    assert_eq!(pe.sent(CORE), [tagged(&arp(), "8100 0064")]);
}

#[test]
fn a_flood_is_limited_and_counted_and_spares_arp_and_forwarding() {
    let mut pe = with_host_interface().start();
    pe.receive(CORE, &vec![tcp(); 600]);
    assert_eq!((pe.port(CORE).control, pe.drops()), (512, vec![("rate_limited", 88)]));
    assert_eq!(pe.punted(CORE, &arp()), (TO_LINUX, arp()));
    assert_eq!(pe.decap(&pw_in(&with_cw(0, 0, 0, &[3]))), fr(102, 0, &[3]));
    pe.wait(10 * MS);
    pe.receive(CORE, &vec![tcp(); 150]);
    assert_eq!(pe.drops(), [("rate_limited", 50)]);
}

#[test]
fn lmi_arp_and_the_associated_channel_each_have_a_limit() {
    let floods = [(CIRCUIT, fr(0, 0, &[3]), 256), (CORE, arp(), 256), (CORE, pw_in(&hex("10000007")), 2048)];
    let mut pe = with_host_interface().start();
    for (port, frame, burst) in floods {
        pe.receive(port, &vec![frame; burst + 10]);
        assert_eq!(pe.drops(), [("rate_limited", 10)]);
    }
}

#[test]
fn the_configured_bfd_comes_on_top_of_the_channels_limit() {
    // 800 sessions at 10 ms send 80 packets a millisecond, and the limit alone allows 50.
    let mut pe = Setup::new(FR).with("count: 800, bfd: {interval: 10ms, multiplier: 3}").start();
    for _ in 0..100 {
        pe.receive(CORE, &vec![pw_in(&hex("10000007")); 80 + 50]);
        pe.wait(MS);
    }
    assert_eq!((pe.port(CORE).control, pe.drops()), (13_000, vec![]));
}

#[test]
fn a_full_control_queue_is_a_counted_drop() {
    let mut pe = with_host_interface().start();
    pe.mock().punt_limit = Some(0);
    pe.assert_dropped(CORE, &arp(), "queue_full");
    assert_eq!(pe.port(CORE).control, 0);
}
