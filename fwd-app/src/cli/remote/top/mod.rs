//! `pwfwd top`.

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
use crate::cli::Failure;

const KEY_WAIT: Duration = Duration::from_millis(50);
const RECONNECT_WAIT: Duration = Duration::from_secs(1);

#[derive(Args)]
pub(in crate::cli) struct Options {
    #[command(flatten)]
    client: Client,
}

/// A round of news, or why the stream has ended. The next round then starts afresh.
type Round = Result<Vec<WatchEvent>, String>;

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    if !io::stdout().is_terminal() {
        return Err(Failure::Input(anyhow!("`top` needs a terminal; use `pwfwd show --json` in a script")));
    }
    let (client, news) = (options.client.clone(), options.client.request(&Request::Watch {})?);
    let (sender, rounds) = mpsc::sync_channel(1);
    thread::spawn(move || follow(&client, news, &sender));
    let outcome = ratatui::try_init().and_then(|mut terminal| interact(&mut terminal, &rounds));
    ratatui::restore();
    Ok(outcome.context("cannot use the terminal")?)
}

/// Passes on rounds for as long as they are wanted, and finds the PE again when it restarts.
fn follow(client: &Client, first: Rows<WatchEvent>, rounds: &SyncSender<Round>) -> Option<()> {
    let mut stream = Ok(first);
    loop {
        let mut round = Vec::new();
        let ended = stream.and_then(|mut stream| {
            stream.try_for_each(|news| {
                round.push(news?);
                if matches!(round.last(), Some(WatchEvent::Round(..))) {
                    let _ = rounds.send(Ok(std::mem::take(&mut round)));
                }
                Ok(())
            })
        });
        let why = match ended {
            Ok(()) => "the PE has ended the stream".into(),
            Err(Failure::Running(error) | Failure::Input(error)) => error.to_string(),
        };
        rounds.send(Err(why)).ok()?;
        thread::sleep(RECONNECT_WAIT);
        stream = client.request(&Request::Watch {});
    }
}

fn interact(terminal: &mut DefaultTerminal, rounds: &Receiver<Round>) -> io::Result<()> {
    let (mut model, mut view, mut has_changed) = (Model::default(), View::default(), true);
    loop {
        if let Ok(round) = rounds.try_recv() {
            match round {
                Ok(news) => model.take(news),
                Err(why) => model = Model::without_pe(why),
            }
            view.invalidate();
            has_changed = true;
        }
        // Keys that wait come first, so that typing never queues up behind sorting.
        if has_changed && !event::poll(Duration::ZERO)? {
            terminal.draw(|frame| screen::draw(frame, &model, &mut view))?;
            has_changed = false;
        }
        if event::poll(KEY_WAIT)? {
            has_changed = true;
            if let Event::Key(key) = event::read()?
                && view.press(key).is_break()
            {
                return Ok(());
            }
        }
    }
}
