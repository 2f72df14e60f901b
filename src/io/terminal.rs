//! The terminal: keys as they are pressed, and a screen that is drawn whole.
//!
//! Each has a thread of its own, so that a terminal that has stalled holds up no call.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{self as std_mpsc, SyncSender};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, ensure};
use crossterm::event::{self, Event, KeyCode, KeyModifiers};
use crossterm::style::{Attribute, Print, PrintStyledContent, SetAttribute, StyledContent};
use crossterm::terminal::{self, Clear, ClearType};
use crossterm::{cursor, execute, queue};
use rustix::termios::{self, OptionalActions, OutputModes};
use tokio::sync::mpsc;

/// Keys that may wait, as when text is pasted.
const TYPE_AHEAD: usize = 256;
/// For a terminal that does not know its size, such as one on a serial line.
const PLAIN_SIZE: (u16, u16) = (80, 24);

/// Whether the terminal shows our screen in place of the user's.
static IS_TAKEN: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Char(char),
    Enter,
    Escape,
    Backspace,
    Up,
    Down,
    /// Ctrl-C or Ctrl-D.
    Quit,
}

/// Has the terminal pass on each key at once and unseen, until this is dropped.
pub struct Keyboard(mpsc::Receiver<Key>);

impl Keyboard {
    pub fn open() -> Result<Self> {
        ensure!(
            io::stdin().is_terminal(),
            "keys are read from a terminal, and the input is not one"
        );
        terminal::enable_raw_mode().context("cannot read single keys from this terminal")?;
        let (keys, pressed) = mpsc::channel(TYPE_AHEAD);
        let keyboard = Self(pressed);
        // Lines that are printed meanwhile should still begin at the margin.
        let mut modes = termios::tcgetattr(io::stdin())?;
        modes.output_modes |= OutputModes::OPOST;
        termios::tcsetattr(io::stdin(), OptionalActions::Now, &modes)?;

        thread::Builder::new().name("keys".to_owned()).spawn(move || {
            while let Ok(event) = event::read() {
                if key(&event).is_some_and(|key| keys.blocking_send(key).is_err()) {
                    break;
                }
            }
        })?;
        Ok(keyboard)
    }

    /// A terminal that has gone gives [`Key::Quit`].
    pub fn pressed(&mut self) -> Option<Key> {
        match self.0.try_recv() {
            Ok(key) => Some(key),
            Err(mpsc::error::TryRecvError::Empty) if io::stdin().is_terminal() => None,
            Err(_) => Some(Key::Quit),
        }
    }
}

impl Drop for Keyboard {
    fn drop(&mut self) {
        // It fails only for a terminal that has gone.
        _ = terminal::disable_raw_mode();
    }
}

fn key(event: &Event) -> Option<Key> {
    let pressed = event.as_key_press_event()?;
    let is_plain = pressed.modifiers.difference(KeyModifiers::SHIFT).is_empty();
    Some(match pressed.code {
        KeyCode::Char(letter) if is_plain => Key::Char(letter.to_ascii_lowercase()),
        KeyCode::Char('c' | 'd') if pressed.modifiers == KeyModifiers::CONTROL => Key::Quit,
        KeyCode::Enter | KeyCode::Char('j') => Key::Enter,
        KeyCode::Backspace | KeyCode::Char('h') => Key::Backspace,
        KeyCode::Esc => Key::Escape,
        KeyCode::Up => Key::Up,
        KeyCode::Down => Key::Down,
        _ => return None,
    })
}

/// What the screen shows: one style a row.
pub struct Picture {
    pub rows: Vec<StyledContent<String>>,
    pub bell: bool,
}

/// The whole terminal, until this is dropped.
pub struct Screen(Option<(SyncSender<Picture>, JoinHandle<()>)>);

impl Screen {
    pub fn open() -> Result<Self> {
        // A panic's message would vanish with our screen.
        let report_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            restore_terminal();
            report_panic(panic);
        }));
        let (pictures, inbox) = std_mpsc::sync_channel(1);
        let painter = thread::Builder::new().name("screen".to_owned()).spawn(move || {
            IS_TAKEN.store(true, SeqCst);
            // An error is a terminal that has gone, which `show` then tells.
            _ = paint(inbox);
            restore_terminal();
        })?;
        Ok(Self(Some((pictures, painter))))
    }

    /// Columns and rows.
    pub fn size(&self) -> (usize, usize) {
        let known = terminal::window_size().ok().map(|size| (size.columns, size.rows));
        let (columns, rows) = known.filter(|size| size.0 > 0 && size.1 > 0).unwrap_or(PLAIN_SIZE);
        (columns.into(), rows.into())
    }

    /// Skips the picture if the terminal is behind. Gives false once the screen is lost.
    pub fn show(&self, picture: Picture) -> bool {
        self.0.as_ref().is_some_and(|(pictures, _)| {
            !matches!(pictures.try_send(picture), Err(std_mpsc::TrySendError::Disconnected(_)))
        })
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        if let Some((pictures, painter)) = self.0.take() {
            drop(pictures);
            _ = painter.join();
        }
    }
}

fn paint(pictures: std_mpsc::Receiver<Picture>) -> io::Result<()> {
    let mut out = io::stdout();
    execute!(out, terminal::EnterAlternateScreen, terminal::DisableLineWrap, cursor::Hide)?;
    let (mut shown, mut size) = (Vec::new(), None);
    for picture in pictures.iter().take_while(|_| IS_TAKEN.load(SeqCst)) {
        let now = terminal::window_size().ok().map(|size| (size.columns, size.rows));
        if std::mem::replace(&mut size, now) != now {
            shown.clear();
        }
        for (at, row) in (0..=u16::MAX).zip(&picture.rows) {
            if shown.get(usize::from(at)) != Some(row) {
                queue!(out, cursor::MoveTo(0, at), Clear(ClearType::CurrentLine))?;
                queue!(out, PrintStyledContent(row.clone()))?;
            }
        }
        if picture.bell {
            queue!(out, Print('\x07'))?;
        }
        out.flush()?;
        shown = picture.rows;
    }
    Ok(())
}

fn restore_terminal() {
    if IS_TAKEN.swap(false, SeqCst) {
        let mut out = io::stdout();
        _ = execute!(out, SetAttribute(Attribute::Reset), terminal::EnableLineWrap, cursor::Show);
        _ = execute!(out, terminal::LeaveAlternateScreen);
    }
}
