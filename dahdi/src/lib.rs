#![doc = include_str!("../README.md")]

mod ioctl;

use std::ffi::c_int;
use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;

/// The octets that end each frame of an HDLC channel. The driver checks them, and fills them in.
pub const FCS_LEN: usize = 2;

/// Channels may be numbered with gaps, so each number up to this one is tried.
const LAST_CHANNEL: u16 = 4096;
/// The most that the driver allows.
const BUFFERS: c_int = 32;
const HDLC_BUFFER: u16 = 1024;
/// `ELAST`: reads and writes fail with it while an event waits.
const EVENT_WAITS: i32 = 500;
const LAW_ALAW: c_int = 2;

const SIG_CLEAR: c_int = 1 << 7;
const SIG_HDLCFCS: c_int = 1 << 9 | 1 << 8 | SIG_CLEAR;
const SIG_HARDHDLC: c_int = 1 << 19 | SIG_CLEAR;

/// What `dahdi_cfg` has made of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// `bchan`
    Clear,
    /// `dchan` or `hardhdlc`
    Hdlc,
    /// Anything else, or nothing.
    Other,
}

/// A channel of a span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelInfo {
    /// Its number among the channels of all spans.
    pub number: u16,
    /// How it is configured.
    pub mode: Mode,
}

/// The alarms that a span has now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alarms {
    /// The card receives nothing usable.
    pub red: bool,
    /// The far end receives nothing usable (RAI).
    pub yellow: bool,
    /// The card receives all ones (AIS).
    pub blue: bool,
    /// A cause of the red alarm, which only some cards give.
    pub loss_of_signal: bool,
    /// Another such cause.
    pub loss_of_frame: bool,
}

/// The driver's control device. Asking it disturbs no program that uses a channel.
#[derive(Debug)]
pub struct Driver(File);

impl Driver {
    /// Fails if the driver is not loaded, or this user may not use it.
    pub fn open() -> io::Result<Self> {
        open("/dev/dahdi/ctl").map(Self)
    }

    /// Fails with [`ErrorKind::InvalidInput`] if there is no such span. The first is number 1.
    pub fn alarms(&self, span: u16) -> io::Result<Alarms> {
        let bits = self.status(span)?.alarms;
        let [yellow, red, blue, loss_of_signal, loss_of_frame] =
            [2, 3, 4, 8, 9].map(|place| bits >> place & 1 == 1);
        Ok(Alarms { red, yellow, blue, loss_of_signal, loss_of_frame })
    }

    /// A span's channels, in order: the timeslots 1 to 31 of an E1, or B1, B2 and D of a basic rate line.
    /// It fails as [`alarms`](Self::alarms) does.
    pub fn channels(&self, span: u16) -> io::Result<Vec<ChannelInfo>> {
        let count = self.status(span)?.totalchans.try_into().unwrap_or(0);
        let of_span = (1..=LAST_CHANNEL).filter_map(|number| {
            let mut params = ioctl::Params { channo: number.into(), ..Default::default() };
            ioctl::get_params(&self.0, &mut params)
                .ok()
                .filter(|()| params.spanno == span.into())?;
            let mode = match params.sigtype {
                SIG_CLEAR => Mode::Clear,
                SIG_HDLCFCS | SIG_HARDHDLC => Mode::Hdlc,
                _ => Mode::Other,
            };
            Some(ChannelInfo { number, mode })
        });
        Ok(of_span.take(count).collect())
    }

    fn status(&self, span: u16) -> io::Result<ioctl::SpanInfo> {
        let mut info = ioctl::SpanInfo::of(span.into());
        ioctl::span_status(&self.0, &mut info).map(|()| info)
    }
}

/// An open channel. Its reads and writes neither wait nor allocate.
///
/// They fail with [`ErrorKind::WouldBlock`] if no buffer is ready. Any other error means that the span has gone,
/// and that the channel must be opened again.
#[derive(Debug)]
pub struct Channel {
    file: File,
    damaged_frames: std::cell::Cell<u64>,
}

impl Channel {
    /// Opens a B channel for A-law, in blocks of this many octets, 16 at least. The driver queues 32 blocks each way.
    /// Fails with [`ErrorKind::ResourceBusy`] if a program has the channel open.
    pub fn open_speech(number: u16, block: u16) -> io::Result<Self> {
        let channel = Self::open(number, block)?;
        // In this mode the driver sends silence, not all ones, when it has nothing to send.
        ioctl::set_audio_mode(&channel.file, &mut 1)?;
        ioctl::set_law(&channel.file, &mut { LAW_ALAW })?;
        Ok(channel)
    }

    /// Opens a D channel. Each read or write is one frame, and then [`FCS_LEN`] more octets.
    pub fn open_hdlc(number: u16) -> io::Result<Self> {
        Self::open(number, HDLC_BUFFER)
    }

    fn open(number: u16, buffer: u16) -> io::Result<Self> {
        let file = open("/dev/dahdi/channel")?;
        ioctl::specify(&file, &mut number.into())?;
        let mut buffers =
            ioctl::BufferInfo { numbufs: BUFFERS, bufsize: buffer.into(), ..Default::default() };
        ioctl::set_buffers(&file, &mut buffers)?;
        Ok(Self { file, damaged_frames: 0.into() })
    }

    /// Reads the next block or frame. What `buffer` does not hold of it is lost.
    pub fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        self.past_events(|mut file| file.read(buffer))
    }

    /// Queues a block or frame.
    pub fn write(&self, octets: &[u8]) -> io::Result<()> {
        self.past_events(|mut file| file.write(octets).map(drop))
    }

    /// How many frames were aborted, too long or had a wrong FCS since this was last asked.
    pub fn take_damaged_frames(&self) -> u64 {
        self.damaged_frames.take()
    }

    /// Alarms are events too, but [`Driver::alarms`] tells them better.
    fn past_events<T>(&self, mut attempt: impl FnMut(&File) -> io::Result<T>) -> io::Result<T> {
        // The driver keeps 64 events at most.
        for _ in 0..=64 {
            match attempt(&self.file) {
                Err(error) if error.raw_os_error() == Some(EVENT_WAITS) => {}
                result => return result,
            }
            let mut event = 0;
            ioctl::get_event(&self.file, &mut event)?;
            match event {
                // Abort, overrun and bad FCS.
                6..=8 => self.damaged_frames.update(|count| count + 1),
                // The span is removed.
                20 => return Err(io::Error::from_raw_os_error(libc::ENODEV)),
                _ => {}
            }
        }
        Err(ErrorKind::WouldBlock.into())
    }
}

impl AsRawFd for Channel {
    fn as_raw_fd(&self) -> RawFd {
        self.file.as_raw_fd()
    }
}

fn open(path: &str) -> io::Result<File> {
    File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open(path)
}
