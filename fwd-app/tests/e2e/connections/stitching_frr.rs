//! Tests a switching PE between two FRR routers, each of which signals one segment of an Ethernet pseudowire.
//! FRR forwards no frames, so the test sends packets with FRR's labels itself.

use serde_json::{Value, json};

use super::switching_pe::{OUTER_ROUTERS, network};
use crate::support::{
    Frr, Lab, Namespace, PacketSocket, Pe, ethernet_frame, pattern, veth, wait_for, wait_until,
};

const PW_IDS: [u32; 2] = [100, 200];

/// The connection has the default MTU of 1500, so an MTU of 1600 in a mapping can only have been relayed.
const SWITCHING_PE: &str = "
ldp: { router_id: 192.0.2.2 }
ports:
  - { name: core0, interface: core0, mtu: 1700, role: core }
  - { name: core1, interface: core1, mtu: 1700, role: core }
tunnels: [{ name: west, peer: 192.0.2.1 }, { name: east, peer: 192.0.2.3 }]
connections:
  - { name: acme, type: ethernet, a: { tunnel: west, pw_id: 100 }, b: { tunnel: east, pw_id: 200 } }";

/// Returns the commands that configure the pseudowire of the FRR on this side.
fn pseudowire(side: usize) -> String {
    format!(
        "l2vpn V type vpls\nmtu 1600\nmember pseudowire mpw0\nneighbor lsr-id 192.0.2.2\npw-id {}",
        PW_IDS[side]
    )
}

fn start_frr(namespace: &Namespace, side: usize) -> Frr {
    veth((namespace, "mpw0"), (namespace, "mpw1"), 1600);
    let id = format!("192.0.2.{}", OUTER_ROUTERS[side]);
    let config = format!(
        "mpls ldp
         router-id {id}
         discovery targeted-hello interval 1
         address-family ipv4
          discovery transport-address {id}
         exit-address-family
        exit
        {}\n",
        pseudowire(side)
    );
    Frr::start(namespace, &config)
}

fn binding(routers: &[Frr; 2], side: usize) -> Value {
    routers[side].show("l2vpn atom binding")[format!("192.0.2.2: {}", PW_IDS[side])].take()
}

/// Waits until both routers have a label from the switching PE, and returns their bindings.
#[track_caller]
fn wait_bound(routers: &[Frr; 2]) -> [Value; 2] {
    wait_for("both routers have a label", || {
        let bindings = [0, 1].map(|side| binding(routers, side));
        bindings.iter().all(|binding| binding["remoteLabel"].is_u64()).then_some(bindings)
    })
}

/// Checks that a packet with the label that one router has learnt reaches the other with its own label.
#[track_caller]
fn assert_labels_are_swapped(pe: &Pe, namespaces: &[Namespace; 2], bindings: &[Value; 2]) {
    wait_until("the PE forwards both ways", || {
        let shown = pe.show(&["connections"]).remove(0);
        shown["a_to_b"]["open"] == true && shown["b_to_a"]["open"] == true
    });
    let links = namespaces.each_ref().map(|namespace| PacketSocket::open(namespace, "eth0"));
    let beneath = [&[0, 0, 0, 0], &ethernet_frame(&[], &pattern(1, 100))[..]].concat();
    // Returns an MPLS packet from the EtherType on, with one label (RFC 3032 §2.1).
    let labelled = |label: &Value, ttl: u32| {
        let entry = (label.as_u64().unwrap() as u32) << 12 | 0x100 | ttl;
        [&[0x88, 0x47][..], &entry.to_be_bytes(), &beneath].concat()
    };
    for (from, to) in [(0, 1), (1, 0)] {
        let addresses = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, OUTER_ROUTERS[from] as u8];
        links[from].send(&[&addresses[..], &labelled(&bindings[from]["remoteLabel"], 255)].concat());
        let packet = links[to].receive_where(|packet| packet.ends_with(&beneath));
        assert_eq!(packet[12..], labelled(&bindings[to]["localLabel"], 254));
    }
}

#[test]
fn frr_binds_to_both_segments_and_a_withdrawal_at_either_end_reaches_the_other() {
    let Some(lab) = Lab::new() else { return };
    let (middle, outer) = network(&lab);
    let routers = [0, 1].map(|side| start_frr(&outer[side], side));
    let pe = Pe::start(&middle, SWITCHING_PE);

    let bindings = wait_bound(&routers);
    for binding in &bindings {
        assert_eq!(
            json!([binding["remoteVcType"], binding["remoteControlWord"], binding["remoteIfMtu"]]),
            json!(["Ethernet", 1, 1600])
        );
    }
    // Linux has no pseudowires for FRR to forward with, and FRR says so in its status.
    pe.wait_connection("acme", "far_not_forwarding");
    assert_labels_are_swapped(&pe, &outer, &bindings);

    for (near, far) in [(0, 1), (1, 0)] {
        routers[near].ask(&["configure terminal", "l2vpn V type vpls", "no member pseudowire mpw0"]);
        wait_until("the far router loses its label", || {
            binding(&routers, far)["remoteLabel"] == "unassigned"
        });
        pe.wait_connection("acme", "not_signalled");
        routers[near]
            .ask(&Vec::from_iter(["configure terminal"].into_iter().chain(pseudowire(near).lines())));
        assert_labels_are_swapped(&pe, &outer, &wait_bound(&routers));
    }
}
