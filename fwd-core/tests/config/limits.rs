//! Tests that no file gets around the reader's limits. The end-to-end tests check the limits' values, on the
//! built program.

use crate::{FR, NETWORK, assert_one, clean, errors, load, with_pseudowires};

#[test]
fn count_makes_128_000_pseudowires() {
    let text = with_pseudowires(&["type: fr-dlci, port: wide, dlci: 1024, count: 128000"]);
    let config = clean(text.replace("address_length: 4", "address_length: 4, lmi: off"));
    assert_eq!(config.pseudowires.len(), 128_000);
    assert_eq!(config.pseudowires[127_999].name, "pw0-129023");
}

#[test]
fn too_many_pseudowires_are_refused() {
    assert_one(&errors(with_pseudowires(&[&format!("{FR}, count: 1e99")])), &["count", "1 to 1048576"]);
    let huge = "type: fr-dlci, port: wide, dlci: 1024, count: 1048576";
    assert_one(&errors(with_pseudowires(&[FR, huge])), &["count", "1048576 pseudowires in all"]);
}

#[test]
fn alias_bombs_are_refused() {
    let level = |n: usize| format!("a{n}: &a{n} [{}]\n", format!("*a{},", n - 1).repeat(9));
    assert_one(&errors("a0: &a0 x\n".to_owned() + &(1..30).map(level).collect::<String>()), &["aliases"]);
    assert_one(&errors(format!("a: &a {}\nb: [{}]", "x".repeat(100_000), "*a,".repeat(2000))), &["aliases"]);
    assert_one(&errors("ports: &a [*a]"), &["nested too deeply"]);
}

#[test]
fn deep_nesting_is_refused() {
    assert_one(&errors("[".repeat(100_000)), &["brackets"]);
    assert_one(&errors("- ".repeat(10_000)), &["nested too deeply"]);
}

#[test]
fn a_bracket_that_closes_nothing_hides_no_depth() {
    #[rustfmt::skip]
    let levels = [
        r#"["]","#, r#"["\"]","#, "['''}',", "[a #]\n,", "[#]\n", "{a: ']', b: ", "{? ']' : ", r#"{"a":"}","b":"#,
        r#"[a", "]","#, "[!!str ']',", "[!<]> a,", "[*a : ']',",
    ];
    for start in ["", "# [\"\n", "# ['\n"] {
        for level in levels {
            assert_one(&errors(format!("{start}a: &a {}", level.repeat(300))), &["256 brackets"]);
        }
    }
}

#[test]
fn brackets_and_quotes_in_names_and_comments_do_not_add_up() {
    let port = |n| format!("- {{name: \"[{n}'\", dpdk: it's{n}}} # [{n}] 5\" {{x}}\n");
    assert_eq!(clean("ports:\n".to_owned() + &(0..1000).map(port).collect::<String>()).ports.len(), 1000);
}

#[test]
fn escapes_hide_no_long_number() {
    for digit in ["0", r"\x30", "0\\\n  "] {
        assert_one(&errors(format!("version: !!float \"1.{}\"", digit.repeat(257))), &["256 digits"]);
    }
}

#[test]
fn long_lists_of_problems_are_cut() {
    let errors = errors(format!("local_labels: [{}]", "x,".repeat(1005)));
    assert_eq!((errors.len(), errors[1000].to_string().as_str()), (1001, "more errors are not listed"));

    let item = |n| {
        format!(
            "  - {{name: {n}, type: fr-dlci, port: fr, dlci: {n}, tunnel: narrow, in_label: {n}, out_label: {n}}}\n"
        )
    };
    let warnings = load(NETWORK.to_owned() + &(100..203).map(item).collect::<String>()).warnings;
    assert_eq!((warnings.len(), warnings[100].to_string().as_str()), (101, "3 more warnings are not listed"));
}
