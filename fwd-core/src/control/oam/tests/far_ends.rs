//! Tests of how BFD keeps a pseudowire closed while its static labels lead to another customer.

use std::collections::BTreeSet;

use super::testbed::Testbed;
use super::*;
use crate::model::Demux;

/// The incoming and the outgoing label of each of three customers.
type Labels = [(u32, u32); 3];
const STRAIGHT: Labels = [(100, 100), (101, 101), (102, 102)];
const SWAPPED: Labels = [(101, 101), (100, 100), (102, 102)];

fn pe_with(names: [&str; 3], labels: Labels) -> Model {
    let item = |(vlan, (name, (incoming, outgoing))): (u16, (&str, (u32, u32)))| {
        format!(
            "{{name: {name}, type: ethernet, port: ce, vlan: {vlan}, tunnel: t, in_label: {incoming}, \
             out_label: {outgoing}, {FAST_BFD}}}"
        )
    };
    let items: Vec<_> = (1..).zip(names.into_iter().zip(labels)).map(item).collect();
    model_of(&format!(
        "ports: [{{name: core, mtu: 9500}}, {{name: ce}}]\ntunnels: [{{name: t, port: core, {MPLS}}}]\n\
         pseudowires: [{}]",
        items.join(", ")
    ))
}

fn pe(labels: Labels) -> Model {
    pe_with(["bank", "shop", "farm"], labels)
}

/// The two PEs have different names for the same customers.
fn far_pe(labels: Labels) -> Model {
    pe_with(["c1", "c2", "c3"], labels)
}

fn running(seed: u64) -> Testbed {
    let mut testbed = Testbed::new(&[&pe(STRAIGHT), &far_pe(STRAIGHT)], None, seed);
    testbed.run(5 * SECOND);
    assert_eq!(deliveries(&mut testbed), 6);
    testbed
}

/// Sends a frame from each customer at each PE, and returns how many arrive. Fails if one reaches another
/// customer.
#[track_caller]
fn deliveries(testbed: &mut Testbed) -> usize {
    let mut count = 0;
    for (near, customer) in (0..2).flat_map(|near| (0..3).map(move |customer| (near, customer))) {
        let labels = |index: usize, customer| match testbed.pes[index].model.pws[pw(customer)].demux {
            Demux::Labels { in_label, out_label } => (in_label, out_label),
            _ => unreachable!(),
        };
        let receiver = (0..3).find(|&other| labels(1 - near, other).0 == labels(near, customer).1).unwrap();
        if forwards(testbed.oam(near), customer)[0] && forwards(testbed.oam(1 - near), receiver)[1] {
            assert_eq!(receiver, customer, "a frame reached another customer at {:?}", testbed.now);
            count += 1;
        }
    }
    count
}

/// Runs the network, and sends frames every 10 ms. Returns how many of the last ones arrived.
#[track_caller]
fn run_with_frames(testbed: &mut Testbed, time: Duration) -> usize {
    for _ in 0..time.as_millis() / 10 {
        deliveries(testbed);
        testbed.run(10 * MS);
    }
    deliveries(testbed)
}

#[test]
fn swapped_labels_carry_nothing_until_the_far_pe_follows_even_across_a_restart() {
    let mut testbed = running(1);
    testbed.reload(0, pe(SWAPPED), Duration::ZERO);
    assert_eq!(run_with_frames(&mut testbed, 10 * SECOND), 2);
    assert_eq!(testbed.pes[0].reason(xc(0)), "wrong_far_end");
    for index in 0..2 {
        testbed.boot(index);
        assert_eq!(run_with_frames(&mut testbed, 10 * SECOND), 2);
    }
    testbed.reload(1, far_pe(SWAPPED), Duration::ZERO);
    assert_eq!(run_with_frames(&mut testbed, 10 * SECOND), 6);
    assert_eq!(testbed.reasons(), ["up"; 2]);
}

#[test]
fn swapped_outgoing_labels_are_noticed_although_the_tunnel_is_renamed() {
    let mut testbed = running(1);
    let mut renamed = pe([(100, 101), (101, 100), (102, 102)]);
    renamed.tunnels[tunnel(0)].name = "other".into();
    testbed.reload(0, renamed, Duration::ZERO);
    assert_eq!(run_with_frames(&mut testbed, 5 * SECOND), 2);
}

#[test]
fn pseudowires_that_swap_tunnels_while_they_run_are_checked() {
    let with_tunnels = |[first, second]: [&str; 2]| {
        let item = |name, label, tunnel| {
            format!(
                "{{name: {name}, type: ethernet, port: ce, vlan: {label}, tunnel: {tunnel}, in_label: {label}, \
                 out_label: 100, {FAST_BFD}}}"
            )
        };
        model_of(&format!(
            "ports: [{{name: core, mtu: 9500}}, {{name: ce}}]\n\
             tunnels: [{{name: b, port: core, {MPLS}, labels: 20}}, {{name: c, port: core, {MPLS}, labels: 30}}]\n\
             pseudowires: [{}, {}]",
            item("bank", 100, first),
            item("shop", 101, second)
        ))
    };
    // The testbed has only one far PE, so the packets of the second pseudowire are sent astray.
    let mut testbed = Testbed::new(&[&with_tunnels(["b", "c"]), &far_pe(STRAIGHT)], None, 1);
    testbed.pes[0].model.pws[pw(1)].demux = Demux::Labels { in_label: 101, out_label: 999 };
    testbed.run(5 * SECOND);
    assert_eq!(testbed.pes[0].reason(xc(0)), "up");
    let now = testbed.now;
    testbed.oam(0).set_cross_connect(&with_tunnels(["c", "b"]), xc(1), now);
    assert_eq!(reason(testbed.oam(0), 1), Some(Reason::FarEndUnverified));
}

#[test]
fn two_pes_with_the_same_names_have_different_discriminators() {
    let mut testbed = Testbed::pair(&pe(STRAIGHT), None, 1);
    testbed.run(5 * SECOND);
    let heard = |index: usize| -> BTreeSet<_> {
        testbed.pes[index].record.label_holders.values().map(|holder| holder.far_discriminator).collect()
    };
    assert_eq!(heard(0).union(&heard(1)).count(), 6);
}

#[test]
fn a_rename_is_not_checked() {
    let mut testbed = running(1);
    testbed.pes[1].core_loss = 1.0;
    testbed.reload(0, pe_with(["bank2", "shop", "farm"], STRAIGHT), Duration::ZERO);
    testbed.run(SECOND);
    let renamed = testbed.pes[0].model.cross_connects.iter().find(|(_, xc)| xc.name == "bank2").unwrap().0;
    assert_eq!(testbed.pes[0].reason(renamed), "bfd_waiting");
}

#[test]
fn the_operator_can_accept_the_other_far_end() {
    let mut testbed = running(1);
    testbed.reload(0, pe(SWAPPED), Duration::ZERO);
    testbed.run(5 * SECOND);
    let now = testbed.now;
    assert_eq!([0, 1, 2].map(|index| testbed.oam(0).accept_far_end(pw(index), now)), [true, true, false]);
    testbed.run(MS);
    testbed.boot(0);
    testbed.run(10 * SECOND);
    assert_eq!(testbed.pes[0].reason(xc(0)), "up");
}

/// One PE changes its labels in any way and any number of times, with kills at both ends. Then the other
/// follows.
#[test]
fn no_frame_reaches_another_customer_through_random_relabelling_and_kills() {
    for seed in 0..10 {
        let mut testbed = running(seed);
        for _ in 0..3 {
            let (first, mut labels) = (testbed.random.usize(..2), STRAIGHT);
            let model = |index: usize, labels| if index == 0 { pe(labels) } else { far_pe(labels) };
            for _ in 0..testbed.random.usize(1..4) {
                let [mut incoming, mut outgoing] = [[100, 101, 102]; 2];
                testbed.random.shuffle(&mut incoming);
                testbed.random.shuffle(&mut outgoing);
                labels = std::array::from_fn(|customer| (incoming[customer], outgoing[customer]));
                if testbed.random.bool() {
                    testbed.reload(first, model(first, labels), Duration::ZERO);
                } else {
                    testbed.pes[first].model = model(first, labels);
                    testbed.boot(first);
                }
                let pause = MS * testbed.random.u32(..3000);
                run_with_frames(&mut testbed, pause);
                if let index @ 0..2 = testbed.random.usize(..4) {
                    testbed.boot(index);
                }
            }
            testbed.reload(1 - first, model(1 - first, labels.map(|(a, b)| (b, a))), Duration::ZERO);
            assert_eq!(run_with_frames(&mut testbed, 15 * SECOND), 6, "seed {seed}");
        }
    }
}
