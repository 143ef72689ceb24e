//! The user's choices in `pwfwd top`: which table, filter, sort order and page to show.
//!
//! [`View::handle_key`] changes them, and [`View::page`] returns the entries that are then on the screen.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::model::{Entry, Model};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Column {
    Name,
    /// The column of one rate, by its index in [`Entry::rates`].
    Rate(usize),
    Drops,
    State,
}

impl Column {
    pub(super) const ALL: [Self; 8] = {
        use Column::{Drops, Name, Rate, State};
        [Name, Rate(0), Rate(1), Rate(2), Rate(3), Rate(4), Drops, State]
    };

    /// Orders two entries by this column. Names ascend. In the other columns, the highest numbers and the
    /// entries that are down come first.
    fn compare(self, a: &Entry, b: &Entry) -> Ordering {
        match self {
            Self::Name => natural_order_key(&a.name).cmp(&natural_order_key(&b.name)),
            Self::Rate(at) => b.rates[at].total_cmp(&a.rates[at]),
            Self::Drops => b.counts[4].cmp(&a.counts[4]),
            Self::State => b.fault.cmp(&a.fault),
        }
    }
}

/// Returns a sort key that puts `pw-9` before `pw-10`.
fn natural_order_key(name: &str) -> (&str, usize, &str) {
    (name.trim_end_matches(|letter: char| letter.is_ascii_digit()), name.len(), name)
}

pub(super) struct View {
    pub(super) shows_ports: bool,
    pub(super) only_down: bool,
    pub(super) search: String,
    /// Whether keys are being typed into `search`.
    pub(super) is_typing: bool,
    /// The sort column, as an index into [`Column::ALL`].
    pub(super) sorted_by: usize,
    pub(super) is_reversed: bool,
    first_row: usize,
    page_len: usize,
    /// The indices of the entries that pass the filter, sorted. It is `None` when they must be worked out
    /// again.
    order: Option<Vec<usize>>,
}

impl Default for View {
    fn default() -> Self {
        let (shows_ports, only_down, search, is_typing, is_reversed) = Default::default();
        Self {
            shows_ports,
            only_down,
            search,
            is_typing,
            sorted_by: 1,
            is_reversed,
            first_row: 0,
            page_len: 1,
            order: None,
        }
    }
}

impl View {
    /// Discards the cached order, after the model or the user's choices have changed.
    pub(super) fn invalidate(&mut self) {
        self.order = None;
    }

    /// Returns the indices of the entries on the current page of `len` rows, how many entries come before
    /// them, and how many pass the filter in all.
    pub(super) fn page(&mut self, model: &Model, len: usize) -> (Vec<usize>, usize, usize) {
        let order = self.order.take().unwrap_or_else(|| self.arrange(model));
        let order = self.order.insert(order);
        (self.page_len, self.first_row) = (len, self.first_row.min(order.len().saturating_sub(len)));
        (order.iter().skip(self.first_row).take(len).copied().collect(), self.first_row, order.len())
    }

    fn arrange(&self, model: &Model) -> Vec<usize> {
        let is_wanted = |entry: &Entry| {
            let texts = [&entry.name, model.port_name(entry), entry.fault.as_deref().unwrap_or_default()];
            (entry.fault.is_some() || !self.only_down) && texts.iter().any(|text| text.contains(&self.search))
        };
        let all = if self.shows_ports { model.ports() } else { model.cross_connects() };
        let mut order: Vec<_> = all.filter(|&number| is_wanted(&model.entries[number])).collect();
        order.sort_by(|&a, &b| Column::ALL[self.sorted_by].compare(&model.entries[a], &model.entries[b]));
        if self.is_reversed {
            order.reverse();
        }
        order
    }

    /// Applies a key press. Returns `Break` if the user quits.
    pub(super) fn handle_key(&mut self, key: KeyEvent) -> ControlFlow<()> {
        let row = self.first_row;
        self.first_row = match key.code {
            KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => {
                return ControlFlow::Break(());
            }
            KeyCode::Char('q') if !self.is_typing => return ControlFlow::Break(()),
            KeyCode::Up => row.saturating_sub(1),
            KeyCode::Down => row.saturating_add(1),
            KeyCode::PageUp => row.saturating_sub(self.page_len),
            KeyCode::PageDown => row.saturating_add(self.page_len),
            KeyCode::Home => 0,
            KeyCode::End => usize::MAX,
            other if self.change_selection(other) => {
                self.invalidate();
                0
            }
            _ => row,
        };
        ControlFlow::Continue(())
    }

    /// Applies a key that changes the table, the filter or the sort order. Returns false for any other key.
    fn change_selection(&mut self, key: KeyCode) -> bool {
        let columns = Column::ALL.len();
        match key {
            KeyCode::Char(letter) if self.is_typing => self.search.push(letter),
            KeyCode::Backspace if self.is_typing => _ = self.search.pop(),
            KeyCode::Enter if self.is_typing => self.is_typing = false,
            KeyCode::Esc => (self.search, self.is_typing) = (String::new(), false),
            KeyCode::Char('/') => self.is_typing = true,
            KeyCode::Char('d') => self.only_down ^= true,
            KeyCode::Char('r') => self.is_reversed ^= true,
            KeyCode::Tab => self.shows_ports ^= true,
            KeyCode::Left => self.sorted_by = (self.sorted_by + columns - 1) % columns,
            KeyCode::Right => self.sorted_by = (self.sorted_by + 1) % columns,
            _ => return false,
        }
        true
    }
}
