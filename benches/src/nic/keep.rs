//! Writes a row's files to a folder, with scripts that run pwfwd and testpmd on them, for profiling by hand.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::Result;

use super::config;
use super::run::prepare_standin;
use super::scenario::{Scenario, Workers};
use super::traffic::{Traffic, numbered};
use crate::forwarders::testpmd;
use crate::settings::Settings;
use crate::standin::{DEVICES, LIBRARY_NAME, StandIn, write_pcap};
use crate::work_folder::WorkFolder;

pub(crate) fn write(settings: &Settings, scenario: &Scenario, path: &Path) -> Result<()> {
    let (folder, traffic) = (WorkFolder::kept(path)?, Traffic::new(scenario));
    fs::copy(settings.standin.path()?, folder.path(LIBRARY_NAME))?;
    let standin = prepare_standin(folder.path(LIBRARY_NAME), &folder, scenario, &traffic)?;
    write_pcap(&folder.path("expected.pcap"), numbered(&traffic.output).iter().map(Vec::as_slice))?;
    folder.write("pe.yaml", &config::text(scenario, settings, &folder))?;

    let pwfwd = quoted(&fs::canonicalize(&settings.pwfwd)?.to_string_lossy());
    let pwfwd = format!("${{PWFWD:-{pwfwd}}} run -c pe.yaml\n");
    write_script(&folder, "pwfwd.sh", &standin, scenario.workers, &pwfwd)?;
    if scenario.workers == Workers::One {
        let arguments = testpmd::arguments(settings, DEVICES, "mac", settings.burst.unwrap_or(256));
        let arguments: Vec<_> = arguments.iter().map(|word| quoted(word)).collect();
        // With a statistics period, testpmd forwards without reading its standard input.
        let testpmd = format!("dpdk-testpmd {} --stats-period=3600 >/dev/null\n", arguments.join(" "));
        write_script(&folder, "testpmd.sh", &standin, Workers::One, &testpmd)?;
    }
    Ok(())
}

fn write_script(
    folder: &WorkFolder,
    name: &str,
    standin: &StandIn,
    workers: Workers,
    command: &str,
) -> Result<()> {
    let variables: String = standin
        .environment()
        .iter()
        .map(|(name, value)| format!("    {name}={} \\\n", quoted(&value.to_string_lossy())))
        .collect();
    let (column, clock) = match workers {
        Workers::One => (3, "thread"),
        Workers::Two => (4, "wall-clock"),
        Workers::HandOffOnly => (5, "busy"),
    };
    let script = format!(
        r#"#!/bin/sh
# Forwards in.pcap for DURATION seconds, and prints the median time per packet. The arguments are put before
# the command, as in `./{name} perf record --`. PWFWD may name another build.
cd {} || exit
rm -f slices sent-*.pcap
touch hold
(for _ in $(seq 600); do [ -e slices ] || sleep 0.1; done; sleep 1; rm hold) &
"$@" timeout --foreground "$((${{DURATION:-3}} + 1))" env \
{variables}    {command}awk 'NR > 4 && $1 > 0 {{ print ${column} / $1, $2 / $1 }}' slices | sort -n |
    awk '{{ line[NR] = $0 }} END {{
    split(line[int((NR + 1) / 2)], median)
    printf "%.2f ns of {clock} time and %.2f packets sent for each received\n", median[1], median[2] }}'
"#,
        quoted(&folder.path("").to_string_lossy()),
    );
    Ok(fs::set_permissions(folder.write(name, &script)?, Permissions::from_mode(0o755))?)
}

/// Returns `word` as a shell must be given it.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_=/.,:@".contains(letter));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
