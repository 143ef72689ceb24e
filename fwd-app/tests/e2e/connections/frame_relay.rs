//! Tests one PE as a Frame Relay switch, without a core: its frames, and the LMI at each end of a connection.

use serde_json::json;

use crate::support::{
    Capture, Customer, Lab, Namespace, Osmocom, Pe, Router, capture, fr_frame, link, tshark, wait_until,
};

const EXAMPLE: &str = include_str!("../../../../conf/frame-relay-switch.yaml");
/// The numbers of the two routers of each of the example's connections. End `a` comes first.
const CONNECTIONS: [[u16; 2]; 3] = [[1, 2], [1, 3], [2, 3]];

/// Returns the DLCI on which one of the example's routers reaches another.
fn dlci(from: u16, to: u16) -> u16 {
    100 * from + to
}

/// Returns the far end of the example's port for this router.
fn line(namespace: &Namespace, router: u16) -> Customer {
    Customer::new(namespace, &format!("127.0.0.1:10{router}02"), &format!("127.0.0.1:10{router}01"))
}

/// A PE that runs the example or a variant of it, with its three routers.
struct Switch {
    pe: Pe,
    routers: [Router; 3],
}

impl Switch {
    fn start(lab: &Lab, config: &str) -> Self {
        let namespace = lab.namespace("switch");
        let lines = [1, 2, 3].map(|router| line(&namespace, router));
        let switch = Self { pe: Pe::start_example(&namespace, config), routers: lines.map(Router::start) };
        switch.wait_all_active();
        switch
    }

    fn router(&self, number: u16) -> &Router {
        &self.routers[usize::from(number) - 1]
    }

    #[track_caller]
    fn wait_all_active(&self) {
        self.router(1).wait_pvcs(&[(102, true), (103, true)]);
        self.router(2).wait_pvcs(&[(201, true), (203, true)]);
        self.router(3).wait_pvcs(&[(301, true), (302, true)]);
        self.pe.wait_connections_up();
    }

    #[track_caller]
    fn wait_for_paths(&self, connections: &[[u16; 2]]) {
        for (from, to) in connections.iter().flat_map(|&[a, b]| [(a, b), (b, a)]) {
            self.router(from).wait_for_path(dlci(from, to), self.router(to), dlci(to, from));
        }
    }
}

#[test]
fn the_example_switch_joins_three_routers_and_keeps_every_flag() {
    let Some(lab) = Lab::new() else { return };
    let switch = Switch::start(&lab, EXAMPLE);
    for (from, to) in CONNECTIONS.into_iter().flat_map(|[a, b]| [(a, b), (b, a)]) {
        for flags in 0..16 {
            // C/R is in the first octet of the address, and FECN, BECN and DE in the second (Q.922 figure 1).
            let [sent, expected] = [dlci(from, to), dlci(to, from)].map(|dlci| {
                let mut frame = fr_frame(dlci, b"hello");
                frame[0] |= flags << 1 & 0x02;
                frame[1] |= flags & 0x0e;
                frame
            });
            switch.router(from).send(&sent);
            assert_eq!(switch.router(to).receive(), expected);
        }
    }
}

/// The capture is of a hub, 10.0.0.1, with three spokes on DLCIs 102 to 104. Each of those conversations goes
/// over one of the example's connections, with the hub's frames sent from end `a`.
#[test]
fn three_routers_exchange_captured_ospf_with_the_dlcis_rewritten() {
    let Some((path, lab)) = capture("fr-ospf-with-lmi.pcap").zip(Lab::new()) else { return };
    let (recorded, switch) = (Capture::read(&path), Switch::start(&lab, EXAMPLE));
    let fields = ["fr.dlci", "arp.src.proto_ipv4", "ip.src", "ospf.msg", "ospf.checksum", "_ws.malformed"];

    let (mut received, mut expected) = (Vec::new(), Vec::new());
    for (frame, decoded) in recorded.data().iter().zip(tshark(&recorded, &[], &fields)) {
        let (recorded_dlci, contents) = decoded.split_once('|').unwrap();
        let Some(index) = ["102", "103", "104"].iter().position(|&dlci| dlci == recorded_dlci) else {
            continue;
        };
        let [a, b] = CONNECTIONS[index];
        let (from, to) = if contents.contains("10.0.0.1|") { (a, b) } else { (b, a) };
        switch.router(from).send(&fr_frame(dlci(from, to), &frame[2..]));
        let arrived = switch.router(to).receive();
        assert_eq!(arrived[2..], frame[2..]);
        received.push(arrived);
        expected.push(format!("{}|{contents}", dlci(to, from)));
    }
    assert_eq!(tshark(&Capture::of(link::FRAME_RELAY, &received), &[], &fields), expected);

    // On each DLCI the hub sent 24 OSPF packets and the spoke 19. They sent one and two of inverse ARP.
    for name in ["r1-r2", "r1-r3", "r2-r3"] {
        for (direction, frames) in [("a_to_b", 25), ("b_to_a", 21)] {
            let labels = [("connection", name), ("direction", direction)];
            switch.pe.wait_metric("pwfwd_connection_packets_total", &labels, frames);
        }
    }
}

#[test]
fn a_silent_router_turns_its_pvcs_inactive_at_the_other_two_until_it_returns() {
    let Some(lab) = Lab::new() else { return };
    // Router 2 is end `b` of one connection and end `a` of another. Only its port has a short timeout.
    let switch = Switch::start(&lab, &EXAMPLE.replace("name: r2, ", "name: r2, lmi: { t392: 3s }, "));
    let pe = &switch.pe;
    switch.router(2).set_silent(true);
    switch.router(1).wait_pvcs(&[(102, false), (103, true)]);
    switch.router(3).wait_pvcs(&[(301, true), (302, false)]);
    for (name, reason) in [("r1-r2", "lmi_down"), ("r1-r3", "up"), ("r2-r3", "lmi_down")] {
        pe.wait_connection(name, reason);
        pe.wait_metric("pwfwd_connection_up", &[("connection", name)], u64::from(reason == "up"));
    }
    let down = pe.show(&["lmi", "--down"]);
    assert_eq!(json!([down.len(), down[0]["port"]]), json!([1, "r2"]));
    let pvcs = pe.show(&["lmi", "r1"])[0]["pvcs"].take();
    assert_eq!(json!([pvcs[0]["dlci"], pvcs[0]["active"], pvcs[1]["active"]]), json!([102, false, true]));

    switch.wait_for_paths(&[[1, 3]]);
    wait_until("the silent router's frames are dropped", || {
        switch.router(2).send(&fr_frame(201, b"stopped"));
        pe.show(&["connections", "r1-r2"])[0]["b_to_a"]["drops"]["pw_down"].as_u64() > Some(0)
    });

    switch.router(2).set_silent(false);
    switch.wait_all_active();
    switch.wait_for_paths(&CONNECTIONS);
}

#[test]
fn osmocom_comes_up_as_the_user_on_both_ends_of_a_connection() {
    let Some(lab) = Lab::new() else { return };
    let Some((a, b)) = Osmocom::start("user", 102).zip(Osmocom::start("user", 201)) else { return };
    let namespace = lab.namespace("switch");
    let mut ends = [(a, line(&namespace, 1)), (b, line(&namespace, 2))];
    let pe = Pe::start_example(&namespace, EXAMPLE);
    for _second in 0..300 {
        ends.iter_mut().for_each(|(osmocom, line)| osmocom.poll_for_a_second(line));
    }
    assert_eq!(ends.each_ref().map(|(osmocom, _)| osmocom.state), [(true, true); 2]);
    for port in ["r1", "r2"] {
        let lmi = pe.show(&["lmi", port]).remove(0);
        // Osmocom polls every 10 s.
        assert_eq!(
            json!([lmi["state"], lmi["type"], lmi["statuses_sent"], lmi["errors"]["sequence_errors"]]),
            json!(["up", "q933a", 30, 0])
        );
    }
    pe.wait_connection("r1-r2", "up");
    ends[0].1.send(&fr_frame(102, b"hello"));
    assert_eq!(ends[1].1.receive(), fr_frame(201, b"hello"));
}

#[test]
fn a_pvc_that_osmocoms_network_lacks_is_inactive_for_osmocoms_user_at_the_other_end() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("switch");
    let lines = [1, 2].map(|router| line(&namespace, router));
    let polling = "name: r2, lmi: { role: dte, type: q933a, t391: 1s, n391: 1 }, ";
    let pe = Pe::start_example(&namespace, &EXAMPLE.replace("name: r2, ", polling));
    let Some(mut user) = Osmocom::start("user", 102) else { return };

    // The connection ends on DLCI 201, which only the second network has.
    for (listed, reason) in [(999, "pvc_missing"), (201, "up")] {
        let mut network = Osmocom::start("network", listed).unwrap();
        wait_until(&format!("both links are up, and the connection is {reason}"), || {
            network.answer(&lines[1]);
            // Osmocom asks for a full status once a minute.
            (0..60).for_each(|_| user.poll_for_a_second(&lines[0]));
            let shown = pe.show(&["connections", "r1-r2"])[0]["reason"].take();
            network.state.0
                && user.state == (true, reason == "up")
                && shown.as_str().unwrap_or("up") == reason
        });
    }
}
