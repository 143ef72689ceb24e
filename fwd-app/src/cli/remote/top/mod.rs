//! `pwfwd top`, a full-screen view of a running PE's rates, drops, states and worker load.
//!
//! A thread reads the PE's `watch` stream, in which a round of events comes once a second. The main thread
//! applies each round to the `model`, applies key presses to the `view`, and draws the `screen`.

mod model;
mod screen;
mod view;

use std::io::{self, IsTerminal};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::Args;
use ratatui::DefaultTerminal;
use ratatui::crossterm::event::{self, Event};

use self::model::Model;
use self::view::View;
use super::client::{Client, Rows};
use crate::api::WatchEvent;
use crate::api::protocol::Request;
use crate::cli::failure::Failure;

const KEY_WAIT: Duration = Duration::from_millis(50);
const RECONNECT_WAIT: Duration = Duration::from_secs(1);

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    client: Client,
}

/// The events of one round, or the reason why the stream has ended. The first round after an error announces
/// every port, pseudowire and connection again.
type Round = Result<Vec<WatchEvent>, String>;

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    if !io::stdout().is_terminal() {
        return Err(Failure::Input(anyhow!("`top` needs a terminal; use `pwfwd show --json` in a script")));
    }
    let (client, stream) = (options.client.clone(), options.client.request(&Request::Watch {})?);
    let (sender, rounds) = mpsc::sync_channel(1);
    thread::spawn(move || read_rounds(&client, stream, &sender));
    let outcome = ratatui::try_init().and_then(|mut terminal| interact(&mut terminal, &rounds));
    ratatui::restore();
    Ok(outcome.context("cannot use the terminal")?)
}

/// Sends each round to the main thread, and reconnects whenever the stream ends, as it does at a reload or a
/// restart. Returns when the main thread has gone.
fn read_rounds(client: &Client, first: Rows<WatchEvent>, rounds: &SyncSender<Round>) -> Option<()> {
    let mut stream = Ok(first);
    loop {
        let mut round = Vec::new();
        let ended = stream.and_then(|mut stream| {
            stream.try_for_each(|event| {
                round.push(event?);
                if matches!(round.last(), Some(WatchEvent::Round(..))) {
                    let _ = rounds.send(Ok(std::mem::take(&mut round)));
                }
                Ok(())
            })
        });
        let reason = match ended {
            Ok(()) => "the PE has ended the stream".into(),
            Err(Failure::Running(error) | Failure::Input(error)) => error.to_string(),
        };
        rounds.send(Err(reason)).ok()?;
        thread::sleep(RECONNECT_WAIT);
        stream = client.request(&Request::Watch {});
    }
}

fn interact(terminal: &mut DefaultTerminal, rounds: &Receiver<Round>) -> io::Result<()> {
    let (mut model, mut view, mut has_changed) = (Model::default(), View::default(), true);
    loop {
        if let Ok(round) = rounds.try_recv() {
            match round {
                Ok(events) => model.apply_round(events),
                Err(reason) => model = Model::disconnected(reason),
            }
            view.invalidate();
            has_changed = true;
        }
        // Pending keys are handled before drawing, so that typing does not wait for a sort after each key.
        if has_changed && !event::poll(Duration::ZERO)? {
            terminal.draw(|frame| screen::draw(frame, &model, &mut view))?;
            has_changed = false;
        }
        if event::poll(KEY_WAIT)? {
            has_changed = true;
            if let Event::Key(key) = event::read()?
                && view.handle_key(key).is_break()
            {
                return Ok(());
            }
        }
    }
}
