//! Tests the `queues` key, with which several workers serve one port.

use std::fs::File;
use std::path::{Path, PathBuf};

use nix::sys::stat::Mode;
use pcap_file::pcap::PcapReader;

use crate::support::{Capture, Lab, PacketSocket, Pe, ethernet_frame, pattern, veth, wait_until};
use crate::workers::two_cpus;

const VLANS: [u16; 2] = [10, 20];

/// Starts a PE with two workers, at which VLANs 10 and 20 arrive on one queue. Each worker's transmit queue
/// on the core writes to one of `files`.
fn start(lab: &Lab, [first, second]: [usize; 2], files: &[PathBuf; 2]) -> (Pe, PacketSocket) {
    let (namespace, host) = (lab.quiet_namespace("pe"), lab.quiet_namespace("host"));
    veth((&host, "eth0"), (&namespace, "access0"), 1500);
    let [one, other] = files.each_ref().map(|file| file.display());
    let config = format!(
        r#"
        dataplane: {{ hugepages: off, lcores: [{first}, {second}] }}
        ports:
          - {{ name: access, interface: access0, queues: 2 }}
          - {{ name: core, dpdk: "net_pcap0,tx_pcap={one},tx_pcap={other}", mtu: 1600 }}
        tunnels: [{{ name: far, port: core, next_hop_mac: "02:00:00:00:00:02" }}]
        pseudowires:
          - &a {{ name: a, type: ethernet, port: access, vlan: 10, tunnel: far, in_label: 110,
              out_label: 210, sequencing: true, status: false }}
          - {{ <<: *a, name: b, vlan: 20, in_label: 120, out_label: 220 }}"#
    );
    let pe = Pe::start(&namespace, &config);
    pe.wait_up();
    (pe, PacketSocket::open(&host, "eth0"))
}

fn payload(number: u16) -> Vec<u8> {
    pattern(number.into(), 200)
}

/// Sends a frame of each number on both VLANs, and never so many at once that Linux loses one.
fn send(pe: &Pe, host: &PacketSocket, count: u16) {
    for burst in Vec::from_iter(1..=count).chunks(50) {
        for &number in burst {
            VLANS.iter().for_each(|&id| host.send(&ethernet_frame(&[(0x8100, id)], &payload(number))));
        }
        let sent = 2 * u64::from(burst[burst.len() - 1]);
        pe.wait_metric("pwfwd_port_packets_total", &[("port", "access"), ("direction", "rx")], sent);
    }
}

/// Checks that the packets are one pseudowire's, in order and numbered without a gap. Returns its label.
fn label_of(packets: &[Vec<u8>]) -> u32 {
    let mut last = 0;
    for (sequence, packet) in (1u16..).zip(packets) {
        assert_eq!((&packet[14..18], &packet[20..22]), (&packets[0][14..18], &sequence.to_be_bytes()[..]));
        last = (last + 1..=4000).find(|&number| packet.ends_with(&payload(number))).expect("a later frame");
    }
    u32::from_be_bytes([0, packets[0][14], packets[0][15], packets[0][16]]) >> 4
}

fn files(folder: &Path) -> [PathBuf; 2] {
    ["0.pcap", "1.pcap"].map(|name| folder.join(name))
}

#[test]
fn two_workers_share_a_port_and_each_pseudowire_keeps_its_order_and_numbers() {
    let Some((cpus, lab)) = two_cpus().zip(Lab::new()) else { return };
    let folder = tempfile::tempdir().unwrap();
    let files = files(folder.path());
    let (pe, host) = start(&lab, cpus, &files);
    send(&pe, &host, 1000);
    pe.wait_metric("pwfwd_pw_packets_total", &[], 2000);
    let written = files.map(|file| Capture::read(&file).data());
    assert_eq!(written.each_ref().map(Vec::len), [1000; 2]);
    assert_eq!(written.iter().map(|packets| label_of(packets)).sum::<u32>(), 210 + 220);
    assert!(pe.log().contains("one receive queue, and hand-off to each owner, as the device"));
}

#[test]
fn a_full_hand_off_queue_drops_with_a_count_and_spares_the_other_worker() {
    const FRAMES: u16 = 2500;
    let Some((cpus, lab)) = two_cpus().zip(Lab::new()) else { return };
    let folder = tempfile::tempdir().unwrap();
    let files = files(folder.path());
    // The second worker stands still once this pipe is full.
    nix::unistd::mkfifo(&files[1], Mode::S_IRWXU).unwrap();
    let pipe = File::options().read(true).write(true).open(&files[1]).unwrap();
    let (pe, host) = start(&lab, cpus, &files);
    send(&pe, &host, FRAMES);

    let mut stalled = PcapReader::new(pipe).unwrap();
    let mut packets = Vec::new();
    let dropped =
        || pe.metrics().sum("pwfwd_port_drops_total", &[("port", "access"), ("reason", "queue_full")]);
    wait_until("the first worker is done", || {
        pe.metrics().values("pwfwd_pw_packets_total", &[]).contains(&FRAMES.into())
    });
    // The stalled worker's ring has accepted at least this many packets.
    packets.resize_with(1024, || stalled.next_packet().unwrap().unwrap().data.into_owned());
    std::thread::spawn(move || while let Some(Ok(_)) = stalled.next_packet() {});
    wait_until("every frame is counted", || {
        pe.metrics().forwarded("encap") + dropped() == 2 * u64::from(FRAMES)
    });
    assert!(dropped() > 0);
    let spared = Capture::read(&files[0]).data();
    assert_eq!((spared.len(), label_of(&spared) + label_of(&packets)), (FRAMES.into(), 210 + 220));
}

/// `net_null` accepts the configuration of a NIC with RSS, so this tests the start only, with no traffic.
#[test]
fn a_device_with_rss_starts_with_a_receive_queue_for_each_worker() {
    let Some(([first, second], lab)) = two_cpus().zip(Lab::new()) else { return };
    let config = format!(
        r#"
        dataplane: {{ hugepages: off, lcores: [{first}, {second}] }}
        ports:
          - {{ name: core, dpdk: "net_null0,no-rx=1", queues: 2, address: 192.0.2.1/24, mtu: 1600 }}
          - {{ name: ce, dpdk: "net_null1,no-rx=1" }}
        tunnels:
          - &t {{ name: a, port: core, next_hop_mac: "02:00:00:00:00:02", encap: mpls-gre,
              source: 192.0.2.1, destination: 192.0.2.2 }}
          - {{ <<: *t, name: b, destination: 192.0.2.3 }}
        pseudowires:
          - &a {{ name: a, type: ethernet, port: ce, vlan: 10, tunnel: a, in_label: 110, out_label: 210 }}
          - {{ <<: *a, name: b, vlan: 20, tunnel: b, in_label: 120, out_label: 220 }}"#
    );
    let pe = Pe::start(&lab.namespace("pe"), &config);
    pe.wait_up();
    wait_until("the log has the choice", || {
        pe.log().contains("a receive queue for each worker, chosen by RSS")
    });
}
