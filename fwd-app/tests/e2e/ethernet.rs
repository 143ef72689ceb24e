//! Tests Ethernet pseudowires, with a Linux host as the customer at each end.

use std::io::{Read, Write};
use std::thread;

use crate::support::{DEADLINE, Lab, Namespace, PacketSocket, Pair, Pe, Side, ethernet_frame, pattern, veth};

struct Sites {
    /// The customers' hosts, each of which has the interface `eth0`.
    hosts: [Namespace; 2],
    pes: [Pe; 2],
}

impl Sites {
    fn new(lab: &Lab, core_mtu: usize, mtu: usize, pseudowire: impl Fn(u8) -> String) -> Self {
        let sides = Side::both(lab, core_mtu);
        let hosts = sides.each_ref().map(|side| {
            let host = lab.quiet_namespace("host");
            // Linux allows a frame one tag beyond the MTU, and only of type 0x8100.
            veth((&host, "eth0"), (&side.namespace, "ce0"), mtu + 8);
            host
        });
        let port = format!("interface: ce0, mtu: {mtu}");
        let pes = Pair::start_pes(&sides, |side| {
            side.config(&port, &format!("mtu: {mtu}, {}", pseudowire(side.number)))
        });
        Self { hosts, pes }
    }

    fn ping_and_move_a_file(&self) {
        let [a, b] = &self.hosts;
        for (host, address) in [(a, "192.0.2.1/24"), (b, "192.0.2.2/24")] {
            host.ip("link set eth0 mtu 1500");
            host.ip(&format!("address add {address} dev eth0"));
        }
        a.run(&format!("ping -c 3 -i 0.05 -w {} 192.0.2.2", DEADLINE.as_secs()));
        b.run(&format!("ping -c 3 -i 0.05 -w {} -M do -s 1472 192.0.2.1", DEADLINE.as_secs()));

        let file = pattern(7, 2 << 20);
        let listener = b.listen("192.0.2.2:5001");
        let mut sender = a.connect("192.0.2.2:5001").unwrap();
        let (mut receiver, mut copy) = (listener.accept().unwrap().0, Vec::new());
        receiver.set_read_timeout(Some(DEADLINE)).unwrap();
        thread::scope(|scope| {
            let file = &file;
            scope.spawn(move || sender.write_all(file).unwrap());
            receiver.read_to_end(&mut copy).unwrap();
        });
        assert!(copy == file, "the file changed");
    }

    /// Checks that each frame sent by one host reaches the other as its counterpart, both ways.
    fn exchange(&self, counterparts: &[[Vec<u8>; 2]]) {
        let sockets = self.hosts.each_ref().map(|host| PacketSocket::open(host, "eth0"));
        for frames in counterparts {
            for (from, to) in [(0, 1), (1, 0)] {
                sockets[from].send(&frames[from]);
                assert_eq!(sockets[to].receive(), frames[to]);
            }
        }
    }
}

#[test]
fn two_hosts_ping_and_move_a_file() {
    let Some(lab) = Lab::new() else { return };
    Sites::new(&lab, 1600, 1500, |_| "type: ethernet".into()).ping_and_move_a_file();
}

#[test]
fn two_hosts_ping_and_move_a_file_through_a_576_octet_core() {
    let Some(lab) = Lab::new() else { return };
    let sites =
        Sites::new(&lab, 576, 1500, |_| "type: ethernet, sequencing: true, fragmentation: true".into());
    sites.ping_and_move_a_file();
    let metrics = sites.pes[0].metrics();
    let packets = metrics.sum("pwfwd_port_packets_total", &[("port", "core"), ("direction", "tx")]);
    assert!(packets > 2 * metrics.forwarded("encap"), "full frames take three packets");
}

#[test]
fn a_whole_port_keeps_every_kind_of_tag_up_to_9000_octets() {
    let Some(lab) = Lab::new() else { return };
    let stacks: [&[_]; 6] = [
        &[],
        &[(0x8100, 0xb064)],
        &[(0x8100, 0)],
        &[(0x88a8, 0x20c8)],
        &[(0x88a8, 0x20c8), (0x8100, 0xe00a)],
        &[(0x8100, 200), (0x8100, 10)],
    ];
    let frames = stacks.iter().flat_map(|tags| [46, 9000].map(|len| ethernet_frame(tags, &pattern(1, len))));
    let unchanged: Vec<_> = frames.map(|frame| [frame.clone(), frame]).collect();
    Sites::new(&lab, 9100, 9000, |_| "type: ethernet".into()).exchange(&unchanged);
}

#[test]
fn a_tagged_pseudowire_rewrites_the_id_and_keeps_the_priority() {
    let Some(lab) = Lab::new() else { return };
    let sites = Sites::new(&lab, 1600, 1500, |side| format!("type: ethernet-vlan, vlan: {side}00"));
    sites.exchange(&[[100, 200].map(|id| ethernet_frame(&[(0x8100, 0xa000 | id)], &pattern(2, 1500)))]);
}

#[test]
fn a_q_in_q_pair_is_taken_off_and_the_far_pair_put_on() {
    let Some(lab) = Lab::new() else { return };
    let sites =
        Sites::new(&lab, 1600, 1500, |side| format!("type: ethernet, vlan: {side}00, inner_vlan: {side}"));
    sites
        .exchange(&[[1, 2].map(|id| ethernet_frame(&[(0x88a8, id * 100), (0x8100, id)], &pattern(3, 1500)))]);
}
