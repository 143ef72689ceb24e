//! `pwfwd traffic load`, which measures a forwarder between two memif ports, and `pwfwd traffic seed`, which
//! puts frames into a PE whose ports are looped.

use std::io;

use anyhow::{Context, Result, anyhow, ensure};
use clap::{Args, ValueEnum};
use fwd_core::config::{Config, Sequencing};

use super::frame_args::FrameArgs;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::notation::positive_numbers;
use crate::traffic::{FrameForm, FrameSet, MemifClient, Mix, Stream, Trial};

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    frames: FrameArgs,
    /// The CPU to run on
    #[arg(long)]
    cpu: usize,
    /// Whether to send customer frames (encap) or core packets (decap)
    #[arg(long)]
    direction: Direction,
    /// What must come back
    #[arg(long, default_value = "pseudowire")]
    expect: Expect,
    /// Draw the pseudowire anew for each frame sent. Needed above 2,048 pseudowires
    #[arg(long)]
    redraw: bool,
    /// The queue that the forwarder sends on
    #[arg(long, default_value_t = 0)]
    queue: u8,
}

#[derive(Args)]
pub(in crate::cli) struct SeedOptions {
    #[command(flatten)]
    frames: FrameArgs,
    /// The CPU to run on
    #[arg(long)]
    cpu: usize,
    /// The port to send to
    #[arg(long)]
    port: String,
    /// How many frames to send on each tunnel
    #[arg(long, value_parser = clap::value_parser!(u64).range(..=Stream::MAX_WINDOW as u64))]
    count: u64,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Direction {
    Encap,
    Decap,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Expect {
    /// What the configured PE must make of the frame
    Pseudowire,
    /// The frame that was sent, readdressed from the output port's `mac` to 02:00:00:00:00:ff
    NewMacs,
    /// The frame that was sent, unchanged
    Same,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let config = options.frames.config()?;
    let (ports, mix) = options.plan(&config).map_err(Failure::Input)?;
    let mut client = MemifClient::start(vec![options.cpu], 2, true)?;
    client.queue = options.queue;
    let mut stream = Stream::new(FrameSet::new(&mix, client.pool).map_err(Failure::Input)?, usize::MAX);
    let (mut input, mut output) = (client.connect(&config, ports[0])?, client.connect(&config, ports[1])?);
    // The first poll fills the receive ring with buffers, which the forwarder needs before it can send.
    stream.receive(&mut output.rx)?;
    print("ready");
    for line in io::stdin().lines() {
        let trial = parse_trial(&line.context("cannot read a trial")?).map_err(Failure::Input)?;
        let outcome = trial.run(&mut stream, [&mut input, &mut output], client.clock())?;
        print(serde_json::to_string(&outcome).context("cannot write the outcome")?);
    }
    Ok(())
}

impl Options {
    /// Returns the indices of the port to send to and the port to receive from, and the traffic to send.
    fn plan<'a>(&'a self, config: &'a Config) -> Result<([usize; 2], Mix<'a>)> {
        let first = config.pseudowires.first().context("there is no pseudowire to send on")?;
        let is_alike = config.pseudowires.iter().all(|pw| (pw.port, pw.tunnel) == (first.port, first.tunnel));
        ensure!(is_alike, "all pseudowires must share one port and one tunnel");
        ensure!(
            self.redraw || config.pseudowires.len() <= FrameSet::LEN,
            "so many pseudowires need `--redraw`"
        );
        let customer = config.ports[first.port].via().map_or(first.port, |via| via.port);
        let core = config.tunnels[first.tunnel].port;
        let (ports, sent, forwarded) = match self.direction {
            Direction::Encap => ([customer, core], FrameForm::FromCustomer, FrameForm::ToCore),
            Direction::Decap => ([core, customer], FrameForm::FromCore, FrameForm::ToCustomer),
        };
        let mut macs = [2, 0, 0, 0, 0, 0xff, 0, 0, 0, 0, 0, 0];
        macs[6..].copy_from_slice(&config.ports[ports[1]].mac.map_or([0; 6], |mac| mac.0));
        let mix = Mix {
            config,
            pseudowires: config.pseudowires.iter().collect(),
            sizes: &self.frames.sizes,
            sent,
            expected: if self.expect == Expect::Pseudowire { forwarded } else { sent },
            rewritten_macs: (self.expect == Expect::NewMacs).then_some(macs),
            redraw: self.redraw,
        };
        Ok((ports, mix))
    }
}

fn parse_trial(line: &str) -> Result<Trial> {
    match positive_numbers(line).as_deref() {
        Some(&[seconds]) => Ok(Trial { seconds, rate: None }),
        Some(&[seconds, rate]) => Ok(Trial { seconds, rate: Some(rate) }),
        _ => Err(anyhow!("{line:?} is not `SECONDS [FRAMES_PER_SECOND]`")),
    }
}

pub(super) fn seed(options: &SeedOptions) -> Result<(), Failure> {
    let mut config = options.frames.config()?;
    let port = config.ports.iter().position(|port| port.name == options.port);
    let port =
        port.with_context(|| format!("there is no port {:?}", options.port)).map_err(Failure::Input)?;
    // In this copy of the configuration every tunnel is on the seed port, so the frames are addressed to that
    // port.
    config.tunnels.iter_mut().for_each(|tunnel| tunnel.port = port);
    // The frames carry sequence number 0, which a PE always delivers and which leaves its receive window
    // unchanged.
    config.pseudowires.iter_mut().for_each(|pw| pw.sequencing = Sequencing::Off);
    let mix = |tunnel| Mix {
        config: &config,
        pseudowires: config.pseudowires.iter().filter(|pw| pw.tunnel == tunnel).collect(),
        sizes: &options.frames.sizes,
        sent: FrameForm::FromCore,
        expected: FrameForm::ToCustomer,
        rewritten_macs: None,
        redraw: false,
    };
    let mut client = MemifClient::start(vec![options.cpu], config.tunnels.len(), false)?;
    // The tunnels are filled one after the other, so that each worker gets a contiguous run of buffers, as it
    // does from a NIC's ring. If two workers' buffers alternate, each CPU's prefetcher takes the other's
    // cache lines.
    let stream = |tunnel| Ok(Stream::new(FrameSet::new(&mix(tunnel), client.pool)?, usize::MAX));
    let mut streams =
        (0..config.tunnels.len()).map(stream).collect::<Result<Vec<_>>>().map_err(Failure::Input)?;
    let mut link = client.connect(&config, port)?;
    print("ready");
    for _ in io::stdin().lines().map_while(Result::ok) {
        for stream in &mut streams {
            while stream.send(&mut link.tx, options.count - stream.sent) > 0 {}
        }
        print(streams.iter().map(|stream| stream.sent).sum::<u64>());
    }
    Ok(())
}
