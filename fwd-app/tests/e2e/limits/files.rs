//! Tests configurations and captures at their limits and past them, under a cap on memory and CPU time.

use std::fs;
use std::io::Write;
use std::process::Command;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use tempfile::TempDir;

use super::page::{figures, stated};
use crate::replay::frame_relay;
use crate::replay_files::{block, interface_block, section_block};
use crate::support::{Capture, Outcome, PWFWD, Replay, fr_frame, link, replay_config, run_without_deadline};

/// A cap on a command: its MiB of address space, and its seconds of CPU time in a debug build.
type Cap = (usize, usize);
const SMALL: Cap = (192, 20);
const LARGE: Cap = (1536, 200);

/// Runs `pwfwd ARGUMENTS` in a folder that has these files. If it exceeds the cap, a signal ends it.
fn capped((mib, seconds): Cap, arguments: &str, files: &[(&str, &[u8])]) -> Outcome {
    let folder = TempDir::new().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    let mut command = Command::new("prlimit");
    command.args([format!("--as={}", mib << 20), format!("--cpu={seconds}"), "--core=0".into()]);
    run_without_deadline(command.arg(PWFWD).args(arguments.split(' ')).current_dir(&folder))
}

fn check(cap: Cap, text: &str) -> Outcome {
    capped(cap, "check -c pe.yaml", &[("pe.yaml", text.as_bytes())])
}

/// Checks that the configuration from `file` is valid at the manual's figure for `limit`, and is refused at
/// one more.
#[track_caller]
fn assert_limit(limit: &str, cap: Cap, refusal: &str, file: impl Fn(usize) -> String) {
    check(cap, &file(stated(limit))).expect(0, &[]);
    check(SMALL, &file(stated(limit) + 1)).expect(2, &[refusal]);
}

fn each(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

fn host(index: usize) -> String {
    format!("10.0.{}.{}", index >> 8, index & 255)
}

const CORE: &str = "ports:\n- {name: core, interface: eth0, mtu: 9000}\n";

#[test]
fn the_size_of_a_file_is_limited() {
    assert_limit("File size", LARGE, "larger than 64 MiB", |len| {
        format!("ports: []\n#{}", " ".repeat(len - 11))
    });
    capped(SMALL, "check -c /dev/zero", &[]).expect(2, &["larger than"]);
}

#[test]
fn what_would_slow_the_parser_is_limited() {
    let in_comment = |unit: &'static str| move |count| format!("ports:\n#{}", unit.repeat(count));
    assert_limit("Separators", SMALL, "keys and separators", |count| in_comment(",")(count - 1));
    assert_limit("Open brackets", SMALL, "brackets are open", in_comment("["));
    assert_limit("Digits in a row", SMALL, "digits", in_comment("7"));
    let nested =
        |levels: usize| format!("{}{{version: 1}}{}", "{<<: ".repeat(levels - 1), "}".repeat(levels - 1));
    assert_limit("Nesting", SMALL, "nested too deeply", nested);
}

#[test]
fn the_expansion_of_aliases_is_limited() {
    // The reader gets as far as the unknown key only if the expansion is allowed.
    let (allowed, refused) = (["unknown key"], ["what its aliases repeat"]);
    let nodes = |count: usize| {
        let (lists, rest) = ((count - 3) / 1000, (count - 3) % 1000);
        format!("a: [&a [{}], {}{}]", "[],".repeat(999), "*a,".repeat(lists - 1), "[],".repeat(rest))
    };
    check(LARGE, &nodes(stated("Keys and values"))).expect(2, &allowed);
    check(SMALL, &nodes(stated("Keys and values") + 1)).expect(2, &refused);
    let text =
        |key| format!("{key}: [&a {}, {}]", "x".repeat(1 << 16), "*a,".repeat((stated("Text") >> 16) - 1));
    check(SMALL, &text("''")).expect(2, &allowed);
    check(SMALL, &text("a")).expect(2, &refused);
}

#[test]
fn the_number_of_pseudowires_is_limited() {
    assert_limit("Pseudowires", LARGE, "use 1 to 1048576", |count| {
        format!(
            "{CORE}- {{name: ce, link: frame-relay, dpdk: a, address_length: 4, lmi: off}}
ldp: {{router_id: 192.0.2.1, interfaces: core}}
tunnels: [{{name: t, peer: 192.0.2.2}}]
pseudowires: [{{name: p, type: fr-dlci, port: ce, dlci: 1024, tunnel: t, pw_id: 1, count: {count}}}]"
        )
    });
}

#[test]
fn the_lengths_of_lists_and_names_are_limited() {
    let (many, keep) = ("Ports, tunnels, LDP neighbours", "keep to");
    assert_limit(many, SMALL, keep, |n| {
        format!("ports:\n{}", each(n, |i| format!("- {{name: {i}, dpdk: d{i}}}\n")))
    });
    assert_limit(many, SMALL, keep, |n| {
        format!(
            "{CORE}tunnels:\n{}",
            each(n, |i| format!("- {{name: {i}, port: core, next_hop: {}}}\n", host(i)))
        )
    });
    assert_limit(many, SMALL, keep, |n| {
        format!(
            "ldp: {{router_id: 192.0.2.1, neighbors: [{}]}}",
            each(n, |i| format!("{{address: {}}},", host(i)))
        )
    });
    let numbers = |key, n| format!("dataplane: {{{key}: [{}]}}", each(n, |i| format!("{i},")));
    assert_limit("Workers", SMALL, keep, |n| numbers("lcores", n));
    assert_limit("EAL arguments", SMALL, keep, |n| numbers("eal_args", n));
    assert_limit("Labels of a tunnel", SMALL, keep, |n| {
        format!(
            "{CORE}tunnels: [{{name: t, port: core, next_hop: 192.0.2.2, labels: [{}]}}]",
            "99,".repeat(n)
        )
    });
    assert_limit("Addresses of a port", SMALL, keep, |n| {
        format!("ports: [{{name: a, dpdk: a, address: [{}]}}]", each(n, |i| format!("{}/8,", host(i))))
    });
    assert_limit("Name", SMALL, keep, |n| format!("ports: [{{name: {}, dpdk: a}}]", "x".repeat(n)));
    assert_limit("Path or argument", SMALL, keep, |n| {
        format!("ports: [{{name: a, dpdk: {}}}]", "x".repeat(n))
    });
}

#[test]
fn the_number_of_listed_problems_is_limited() {
    let [errors, warnings] = figures("Problems listed")[..] else { panic!() };
    let file = |more: usize| {
        let timer = |i| format!("- {{name: {i}, dpdk: d{i}, link: frame-relay, lmi: {{t391: 1s}}}}\n");
        let hop = |i| format!("- {{name: {i}, port: none, next_hop: 192.0.2.2}}\n");
        format!("ports:\n{}tunnels:\n{}", each(warnings + more, timer), each(errors + more, hop))
    };
    assert!(!check(SMALL, &file(0)).stderr.contains("not listed"));
    check(SMALL, &file(1)).expect(2, &["more errors are not listed", "more warnings are not listed"]);
}

#[test]
fn small_files_that_would_cost_their_size_squared_are_refused() {
    let tunnels = each(5000, |i| format!("- {{name: {i}, port: c, next_hop: 10.0.0.2}}\n"));
    let laughs = each(30, |n| format!("a{}: &a{0} [{}]\n", n + 1, format!("*a{n},").repeat(9)));
    for (file, why) in [
        (format!("%TAG !e! tag:{}\n---\n[{}]", "a".repeat(100_000), "!e!x 1,".repeat(30_000)), "tags"),
        (format!("a: &a 1.{}\nb: [{}]", "0".repeat(300_000), "*a,".repeat(100_000)), "digits"),
        (format!("a: {}", r#"["]","#.repeat(100_000)), "brackets"),
        (
            format!(
                "ports: [{{name: c, dpdk: a, address: [{}]}}]\ntunnels:\n{tunnels}",
                "10.0.0.1/8,".repeat(50_000)
            ),
            "keep to",
        ),
        (format!("metrics: {{{}}}", format!("{},", "q".repeat(70)).repeat(2000)), "not listed"),
        (
            format!("ports: [&a {{{}}}, {}]", format!("{},", "q".repeat(70)).repeat(100), "*a,".repeat(5000)),
            "not listed",
        ),
        (format!("a0: &a0 x\n{laughs}"), "aliases"),
    ] {
        check(SMALL, &file).expect(2, &[why]);
    }
}

fn replay(config: &str, capture: &[u8]) -> Outcome {
    capped(SMALL, "replay -c pe.yaml --in ce=in", &[("pe.yaml", config.as_bytes()), ("in", capture)])
}

fn gzipped(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Returns a pcap file with a copy of `frame` at each of these seconds.
fn pcap(frame: &[u8], seconds: &[u32]) -> Vec<u8> {
    let len = frame.len() as u32;
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
    let records = seconds.iter().flat_map(|&second| [words(&[second, 0, len, len]), frame.to_vec()].concat());
    words(&[0xa1b2_c3d4, 0x0002_0004, 0, 0, 0, link::FRAME_RELAY]).into_iter().chain(records).collect()
}

#[test]
fn the_records_and_interfaces_of_a_capture_are_limited() {
    let record = |len: usize| replay(&frame_relay(), &pcap(&fr_frame(102, &vec![0; len - 2]), &[0]));
    assert!(record(stated("Capture record")).success().contains("1 dropped (1 mtu)"));
    record(stated("Capture record") + 1).expect(2, &["a record claims"]);
    let interfaces =
        |count| replay(&frame_relay(), &[section_block(), interface_block(0, &[]).repeat(count)].concat());
    interfaces(stated("Interfaces of a pcapng section")).expect(0, &[]);
    interfaces(stated("Interfaces of a pcapng section") + 1).expect(2, &["interfaces"]);
}

#[test]
fn a_gzip_bomb_takes_no_memory() {
    let comments = [&[0, 1, 0xff, 0xfc][..], &[b'x'; 0xfffc]].concat().repeat(8);
    let half_a_mib_each = [interface_block(0, &comments), block(0xbad, &[&comments])].concat();
    // Members of a gzip file may follow each other.
    let bomb = [gzipped(&section_block()), gzipped(&half_a_mib_each).repeat(2 * SMALL.0)].concat();
    assert!(replay(&frame_relay(), &bomb).success().starts_with("0 frames read"));
}

#[test]
fn a_century_between_two_frames_takes_no_time() {
    let keys = "type: fr-dlci, dlci: 102, sequencing: true, police: { cir: 1M, bc: 1M }, \
        congestion: { halt_loss: 5% }";
    let config = replay_config("link: frame-relay, shape: { rate: 64k }", keys);
    let summary = replay(&config, &pcap(&fr_frame(102, b"hello"), &[0, u32::MAX])).success();
    assert!(summary.contains("2 encapsulated"), "{summary}");
}

#[test]
fn the_labels_above_a_pseudowire_label_are_limited() {
    let packet = |depth| {
        let (header, explicit_null) = ([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0x47], [0, 0, 0, 255]);
        let frame = [&header[..], &explicit_null.repeat(depth), &[0, 1, 0x61, 255], &[0; 100]].concat();
        (Duration::ZERO, frame)
    };
    let most = stated("Labels above a pseudowire's");
    let packets = Capture::timed(link::ETHERNET, [most, most + 1, 2000].map(packet));
    let metrics = Replay::new(&frame_relay()).input("core", &packets).run().metrics();
    assert_eq!((metrics.forwarded("decap"), metrics.drops("malformed")), (1, 2));
}
