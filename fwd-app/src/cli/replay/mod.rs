//! `pwfwd replay`, which runs capture files through the same engine as `pwfwd run`, with no device and no
//! privilege.
//!
//! Each input file has a `Reader`. Their frames are merged in timestamp order and given to the `Player`,
//! which runs the engine on those timestamps. What a port transmits is written to its output file.

mod io;
mod player;
mod progress;
mod reader;
pub(crate) mod records;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use fwd_core::config::Purpose;
use fwd_core::model::{IdVec, Model, Port, PortId};

use self::io::{ReplayIo, Writer, cannot_write};
use self::player::Player;
use self::progress::Progress;
use self::reader::Reader;
use super::config_arg::{ConfigArg, load_config};
use super::failure::Failure;
use super::output::{print, report};
use crate::metrics::Scrape;
use crate::state::RuntimeState;
use crate::text::counted;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    file: ConfigArg,
    /// Frames that a port receives, as pcap or pcapng; may be repeated
    #[arg(long = "in", value_name = "PORT=FILE", required = true)]
    inputs: Vec<String>,
    /// Where to write, as pcap, the frames that a port sends; may be repeated
    #[arg(long = "out", value_name = "PORT=FILE")]
    outputs: Vec<String>,
    /// Where to write the final counters, in Prometheus text format
    #[arg(long, value_name = "FILE")]
    metrics: Option<PathBuf>,
}

/// The open files of a replay.
struct Opened {
    /// The inputs that have a frame left, each with its port, in command-line order.
    readers: Vec<(PortId, Reader)>,
    /// The output file of each port that has one.
    writers: IdVec<PortId, Option<Writer>>,
    metrics: Option<File>,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let model = Arc::new(load_config(&options.file.config, Purpose::Replay)?.model());
    let progress = Progress::new();
    let Opened { mut readers, writers, metrics } =
        open(options, &model, &progress).map_err(Failure::Input)?;
    let is_output_piped = options.outputs.iter().any(|output| output.ends_with("/dev/stdout"))
        || options.metrics.as_deref() == Some(Path::new("/dev/stdout"));
    let mut player = Player::new(model.clone(), ReplayIo::new(writers, pipelines::max_frame_len(&model)));

    let mut frames = 0;
    while let Some(earliest) = (0..readers.len()).min_by_key(|&index| readers[index].1.record.time) {
        let (port, reader) = &mut readers[earliest];
        player.play(*port, &reader.record)?;
        frames += 1;
        progress.update(frames);
        if !reader.advance().map_err(Failure::Input)? {
            readers.remove(earliest);
        }
    }
    drop(progress);
    player.finish()?;

    if let Some((mut file, path)) = metrics.zip(options.metrics.as_deref()) {
        Scrape::new(&player.state)
            .try_for_each(|chunk| file.write_all(&chunk))
            .with_context(|| cannot_write(path))?;
    }
    let summary = summary(frames, &player.state);
    if is_output_piped {
        report(summary)
    } else {
        print(summary)
    }
    Ok(())
}

/// Opens every input before it creates any output, so that a mistake overwrites nothing.
fn open(options: &Options, model: &Model, progress: &Progress) -> Result<Opened> {
    let parse = |flag, arguments: &[String]| -> Result<Vec<_>> {
        arguments
            .iter()
            .map(|argument| port_and_path(model, argument).with_context(|| format!("{flag} {argument:?}")))
            .collect()
    };
    let (inputs, outputs) = (parse("--in", &options.inputs)?, parse("--out", &options.outputs)?);
    let mut readers = Vec::new();
    for (port, path) in &inputs {
        let mut reader = Reader::open(path, model.ports[*port].link, progress)?;
        if reader.advance()? {
            readers.push((*port, reader));
        }
    }

    let mut in_use: Vec<_> = inputs.iter().map(|(_, path)| path).chain([&options.file.config]).collect();
    for path in outputs.iter().map(|(_, path)| path).chain(&options.metrics) {
        ensure!(
            !in_use.iter().any(|other| is_same_file(path, other)),
            "{} is already in use; name another file",
            path.display()
        );
        in_use.push(path);
    }
    let mut writers = IdVec::from_fn(model.ports.id_count(), |_: PortId| None);
    for (port, path) in &outputs {
        ensure!(writers[*port].is_none(), "port {:?} has more than one --out", model.ports[*port].name);
        writers[*port] = Some(Writer::create(path, model.ports[*port].link)?);
    }
    let metrics = options
        .metrics
        .as_ref()
        .map(|path| File::create(path).with_context(|| cannot_write(path)))
        .transpose()?;
    Ok(Opened { readers, writers, metrics })
}

/// Splits `PORT=FILE` into a port and a path. Either side may contain `=`, so the longest port name
/// that matches is taken.
fn port_and_path(model: &Model, argument: &str) -> Result<(PortId, PathBuf)> {
    ensure!(argument.contains('='), "write it as PORT=FILE");
    let named =
        |(id, port): (PortId, &Port)| Some((id, argument.strip_prefix(&port.name)?.strip_prefix('=')?));
    let Some((port, path)) = model.ports.iter().filter_map(named).min_by_key(|(_, path)| path.len()) else {
        let names: Vec<_> = model.ports.values().take(20).map(|port| format!("{:?}", port.name)).collect();
        bail!("there is no such port; the configuration has {}", names.join(", "));
    };
    if let Some(via) = model.ports[port].via() {
        bail!("this port's frames enter and leave by {:?}; name that port", model.ports[via.parent()].name);
    }
    Ok((port, path.into()))
}

fn is_same_file(one: &Path, other: &Path) -> bool {
    match (fs::metadata(one), fs::metadata(other)) {
        (Ok(one), Ok(other)) => one.is_file() && (one.dev(), one.ino()) == (other.dev(), other.ino()),
        _ => std::path::absolute(one).ok() == std::path::absolute(other).ok(),
    }
}

/// Returns the closing line, which says what became of the frames that were read.
fn summary(frames: u64, state: &RuntimeState) -> String {
    let (model, tables) = (&state.model, &state.tables);
    let mut drops = BTreeMap::<_, u64>::new();
    let mut add_drops =
        |(reason, count): (fwd_core::DropReason, u64)| *drops.entry(reason.name()).or_default() += count;
    let (mut forwarded, mut switched) = ([0; 2], None);
    for direction in model.directions() {
        let totals = tables.direction_totals(direction);
        totals.drops().for_each(&mut add_drops);
        match model.cross_connects[direction.xc].is_connection() {
            true => *switched.get_or_insert(0) += totals.packets,
            false => forwarded[direction.from as usize] += totals.packets,
        }
    }
    let ([encapsulated, decapsulated], switched) =
        (forwarded, switched.map(|count| format!("{count} switched, ")).unwrap_or_default());
    let ports = model.ports.ids().map(|port| tables.totals_of_port(port));
    let control: u64 =
        ports.inspect(|totals| totals.drops().for_each(&mut add_drops)).map(|totals| totals.control).sum();

    let reasons: Vec<_> = drops.iter().map(|(reason, count)| format!("{count} {reason}")).collect();
    let reasons = if reasons.is_empty() { String::new() } else { format!(" ({})", reasons.join(", ")) };
    format!(
        "{} read: {encapsulated} encapsulated, {decapsulated} decapsulated, {switched}\
         {control} control, {} dropped{reasons}",
        counted(frames, "frame"),
        drops.values().sum::<u64>(),
    )
}
