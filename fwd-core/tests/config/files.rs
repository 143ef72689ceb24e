//! Tests that the encodings, line ends and spellings with which people save files are read alike, and that a
//! broken file is refused with its cause.

use crate::{assert_one, clean, errors, load};

pub(crate) const PLAIN: &str = "\
version: 1
ports:
  - name: core0
    dpdk: net_null0
    mtu: 9000
  - name: café €
    link: frame-relay
    dpdk: net_null1
tunnels:
  - name: to-pe2
    port: core0
    next_hop_mac: 02:00:00:00:0a:02
    labels: [1000]
pseudowires:
  - name: acme
    type: fr-dlci
    port: café €
    dlci: 102
    tunnel: to-pe2
    in_label: 22
    out_label: 23
    sequencing: true
    flow_label: false
";

#[test]
fn encodings_and_line_ends_change_nothing() {
    let utf_16 =
        |text: &str, octets: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(octets).collect::<Vec<_>>();
    let windows = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let windows_1252 = PLAIN.chars().map(|c| if c == '€' { 0x80 } else { c as u8 }).collect();
    for file in [
        windows.clone().into_bytes(),
        PLAIN.replace('\n', "\r").into_bytes(),
        utf_16(&windows, u16::to_le_bytes),
        utf_16(&windows, u16::to_be_bytes),
        utf_16(PLAIN, u16::to_le_bytes),
        utf_16(PLAIN, u16::to_be_bytes),
        windows_1252,
    ] {
        assert_eq!(clean(file), clean(PLAIN));
    }
    assert_eq!(errors(utf_16(&windows.replace("102", "x"), u16::to_le_bytes))[0].line(), Some(18));
}

#[test]
fn another_code_page_gets_a_warning() {
    let warnings = load(b"ports:\n- {name: \xcc\xee\xf1\xea\xe2\xe0, dpdk: a}").warnings;
    assert_one(&warnings, &["read as Windows-1252"]);
    assert_eq!(warnings[0].line(), Some(2));
}

#[test]
fn spellings_change_nothing() {
    for (plain, other) in [
        ("version: 1\n", "---\n"),
        ("version: 1\n", "%YAML 1.1\n---\n# R&D: &a &a\n"),
        ("false\n", "false\n...\n"),
        ("false\n", "false\n---\n"),
        ("true", "yes"),
        ("true", "On"),
        ("true", "'TRUE'"),
        ("false", "NO"),
        ("false", "\"off\""),
        ("102", "'102'"),
        ("102", "0102"),
        ("102", "0x66"),
        ("9000", "9_000"),
        ("[1000]", "1000"),
        ("fr-dlci", "FR-DLCI"),
        ("frame-relay", "Frame-Relay"),
        ("02:00:00:00:0a:02", "0200.0000.0a02"),
        ("02:00:00:00:0a:02", "02-00-00-00-0A-02"),
        ("02:00:00:00:0a:02", "2:0:0:0:a:2"),
    ] {
        assert!(PLAIN.contains(plain));
        assert_eq!(clean(PLAIN.replace(plain, other)), clean(PLAIN), "{other}");
    }
}

#[test]
fn names_stay_as_written() {
    for name in ["7", "007", "1.10", "1e3", "0x10", "no", "True", "12:30", "AT &T", "a, &b, &b"] {
        let config = clean(
            PLAIN.replace("to-pe2", &if name.contains(',') { format!("'{name}'") } else { name.into() }),
        );
        assert_eq!(config.tunnels[0].name, name);
    }
}

#[test]
fn json_is_read() {
    let json = "{\n\t\"ports\":[{\"name\":\"caf\\u00e9 \\ud83d\\ude00 \\\\ud83d\",\"interface\":\"eth0\",\"mtu\":9000}]\n}";
    let port = &clean(json).ports[0];
    assert_eq!((port.name.as_str(), port.mtu), ("café 😀 \\ud83d", 9000));
}

#[test]
fn own_keys_win_over_merged_ones_and_earlier_merges_over_later() {
    let config = clean(
        "ports:
- &a {name: a, dpdk: a, mtu: 2000}
- &b {<<: *a, name: b, dpdk: b, mtu: 3000, role: core}
- {name: c, dpdk: c, <<: [*a, *b]}",
    );
    assert_eq!(config.ports.iter().map(|port| port.mtu).collect::<Vec<_>>(), [2000, 3000, 2000]);
    assert_eq!(config.ports[2].role, fwd_core::config::Role::Core);
}

#[test]
fn broken_files_are_refused_with_the_cause_and_the_line() {
    for (good, bad, cause, line) in [
        ("    mtu", "\tmtu", "tab", 5),
        ("  - name: core0", "\t- name: core0", "tab", 3),
        ("    dlci: 102", "    dlci: 102\n    dlci: 103", "duplicate key, also on line 18", 19),
        ("dlci: 102", "dlci: 1\u{1b}02", "U+001B", 18),
        ("dlci: 102", "dlci: *nowhere", "no anchor", 18),
        ("dlci: 102", "dlci: !env DLCI", "tags", 18),
        ("dlci: 102", "dlci: &a 102\n    ttl: &a 5", "defined twice", 19),
        ("dlci: 102", "<<: 102", "only mappings", 18),
        ("    dlci", "      dlci", "indentation", 18),
        ("version: 1", "```yaml", "Markdown fence", 1),
        ("version: 1", "version:\u{a0}1", "no-break space", 1),
        ("version: 1", "version:\u{a0}1\n\n# The core.", "no-break space", 1),
        ("dlci: 102", "dlci: 102 # a\u{2028}b", "U+2028", 18),
        ("version: 1", "%TAG !e! tag:example.com,2000:\n---", "tags", 1),
        ("version: 1", "// PE 1", "write `#`", 1),
        ("tunnels:", "---\ntunnels:", "second YAML document", 10),
    ] {
        let errors = errors(PLAIN.replace(good, bad));
        assert_one(&errors, &[cause]);
        assert_eq!(errors[0].line(), Some(line), "{cause}");
    }
    // This comment is in Shift JIS.
    assert_one(&errors(b"# \x90\xe0\x96\xbe\nversion: 1"), &["neither UTF-8 nor Windows-1252"]);
    assert_one(&errors("# nothing\n"), &["empty"]);
    assert_one(&errors("- a"), &["the file: is a list"]);
    assert_one(&errors([0xff, 0xfe, 0, 0, b'a', 0, 0, 0]), &["UTF-32"]);
    assert_one(&errors([0xff, 0xfe, b'a', 0, b':']), &["UTF-16"]);
}
