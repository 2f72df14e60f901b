//! An E1 or basic rate card, through the DAHDI driver. The card is the clock, and does the HDLC.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use dahdi::{Alarms, Channel, Driver, FCS_LEN, Mode};
use dss1::hdlc::MAX_FRAME;
use dss1::q931::ChannelSet;
use mio::{Registry, Token};

use super::free_run::FreeRunClock;
use super::supervisor::{Supervised, Supervisor};
use super::{Alarm, Counters, Host};
use crate::config::isdn::{self as config, Access, D_TIMESLOT};
use crate::ports::line::{BLOCK, IDLE_BLOCK, IDLE_BLOCKS};

/// How many blocks we write ahead of the card.
const LEAD: usize = 4;

/// How often the span's alarms are asked for.
const ALARM_POLL: Duration = Duration::from_millis(100);

struct Span {
    /// With their timeslots. The last one wakes the thread.
    b_channels: Vec<(usize, Channel)>,
    d_channel: Channel,
}

pub struct Dahdi {
    span: Supervised<Span>,
    free_run: FreeRunClock,
    counters: Arc<Counters>,
}

impl Dahdi {
    /// Succeeds without the span too, which may appear later.
    pub fn open(
        config: &config::Line,
        registry: &Registry,
        token: Token,
        counters: Arc<Counters>,
        now: Instant,
    ) -> Result<Self> {
        let (number, access, channels) = (config.dahdi_span(), config.access, config.channels());
        let serve = move |supervisor: &mut _| serve(supervisor, number, access, channels);
        let span = Supervised::start(&config.name, Alarm::LossOfSignal, (registry, token), serve)?;
        Ok(Self { span, free_run: FreeRunClock::new(BLOCK, now), counters })
    }

    pub fn fault(&self) -> Option<Alarm> {
        self.span.alarm.or(self.free_run.is_free().then_some(Alarm::LossOfSignal))
    }

    pub fn read(&mut self, now: Instant, host: &mut dyn Host) {
        let Some(span) = &self.span.open else { return };
        let read = span.read_frames(host).and_then(|()| span.carry_blocks(host, &self.counters));
        self.counters.hdlc_errors.add(span.d_channel.take_damaged_frames());
        match read {
            Ok(0) => {}
            Ok(_) => self.free_run.follow(now),
            Err(_) => self.span.retire(),
        }
    }

    /// Empties the queues from the card, and fills those to it, which are empty, with the lead.
    pub fn discard_stale(&self) {
        for (_, channel) in self.span.open.iter().flat_map(|span| &span.b_channels) {
            while let Ok(1..) = channel.read(&mut [0; BLOCK]) {}
            (0..LEAD).for_each(|_| _ = channel.write(&IDLE_BLOCK));
        }
    }

    pub fn tick(&mut self, now: Instant, host: &mut dyn Host) -> Instant {
        if self.span.update() {
            self.discard_stale();
            self.read(now, host);
        }
        while self.free_run.poll(now) {
            host.receive_blocks(None);
            host.fill_blocks(&mut { IDLE_BLOCKS });
        }
        self.free_run.due()
    }

    pub fn send_frame(&self, frame: &[u8]) -> bool {
        let mut octets = [0; MAX_FRAME + FCS_LEN];
        let (Some(span), Some(whole)) = (&self.span.open, octets.get_mut(..frame.len() + FCS_LEN))
        else {
            return false;
        };
        whole[..frame.len()].copy_from_slice(frame);
        span.d_channel.write(whole).is_ok()
    }
}

impl Span {
    fn open(driver: &Driver, number: u16, access: Access, channels: ChannelSet) -> Result<Self> {
        let found = driver.channels(number).with_context(|| no_span(number))?;
        let (count, d_position) = if access == Access::Primary { (31, D_TIMESLOT) } else { (3, 3) };
        ensure!(
            found.len() == count,
            "DAHDI's span {number} has {} channels, and access = \"{access}\" needs {count}",
            found.len()
        );
        let open = |position: u8, mode| {
            let info = found[usize::from(position) - 1];
            let name = format!("DAHDI's channel {}", info.number);
            let wanted = if mode == Mode::Hdlc { "`dchan` or `hardhdlc`" } else { "`bchan`" };
            ensure!(
                info.mode == mode,
                "{name} must be {wanted} in system.conf; then run dahdi_cfg"
            );
            match mode {
                Mode::Hdlc => Channel::open_hdlc(info.number),
                _ => Channel::open_speech(info.number, BLOCK as u16),
            }
            .with_context(|| format!("cannot open {name}"))
        };
        let d_channel = open(d_position, Mode::Hdlc)?;
        let b_channels = channels.iter().map(|slot| Ok((slot.into(), open(slot, Mode::Clear)?)));
        Ok(Self { d_channel, b_channels: b_channels.collect::<Result<_>>()? })
    }

    fn read_frames(&self, host: &mut dyn Host) -> io::Result<()> {
        // One octet more than the longest frame, so that a longer one is not taken for whole.
        let mut octets = [0; MAX_FRAME + FCS_LEN + 1];
        while let Some(len) = if_ready(self.d_channel.read(&mut octets))? {
            if (FCS_LEN + 1..octets.len()).contains(&len) {
                host.frame(&octets[..len - FCS_LEN]);
            }
        }
        Ok(())
    }

    /// Answers each block of the last channel with one on every channel, and counts them. Each channel fills its
    /// blocks from the moment that it was opened, so another's first block may not be ready yet.
    fn carry_blocks(&self, host: &mut dyn Host, counters: &Counters) -> io::Result<usize> {
        let Some(((last_slot, last), others)) = self.b_channels.split_last() else { return Ok(0) };
        let (mut count, mut blocks) = (0, IDLE_BLOCKS);
        while if_ready(last.read(&mut blocks[*last_slot]))?.is_some() {
            for (slot, channel) in others {
                if_ready(channel.read(&mut blocks[*slot]))?;
            }
            counters.packets.add(1);
            host.receive_blocks(Some(&blocks));
            blocks = IDLE_BLOCKS;
            host.fill_blocks(&mut blocks);
            // Beyond the lead the card has had an underrun. To write the whole backlog would add lasting delay.
            count += 1;
            let mut is_sent = count <= LEAD;
            for (slot, channel) in self.b_channels.iter().filter(|_| count <= LEAD) {
                is_sent &= if_ready(channel.write(&blocks[*slot]))?.is_some();
            }
            counters.unsent.add((!is_sent).into());
            blocks = IDLE_BLOCKS;
        }
        Ok(count)
    }
}

fn if_ready<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

fn serve(
    supervisor: &mut Supervisor<Span>,
    number: u16,
    access: Access,
    channels: ChannelSet,
) -> Result<()> {
    let driver = Driver::open().context("cannot open DAHDI's device /dev/dahdi/ctl")?;
    let span = Span::open(&driver, number, access, channels)?;
    let waking = span.b_channels.last().map(|(_, channel)| channel).into_iter();
    let descriptors: Vec<_> = waking.chain([&span.d_channel]).map(Channel::as_raw_fd).collect();
    supervisor.supervise(span, &descriptors, || {
        std::thread::sleep(ALARM_POLL);
        driver.alarms(number).map(alarm).with_context(|| no_span(number))
    })
}

fn no_span(number: u16) -> String {
    format!("DAHDI has no span {number}")
}

/// The alarm that is nearest to the cause. Most cards report a lost signal as red, and no more.
fn alarm(alarms: Alarms) -> Option<Alarm> {
    let causes = [
        (alarms.loss_of_signal, Alarm::LossOfSignal),
        (alarms.blue, Alarm::AllOnes),
        (alarms.loss_of_frame, Alarm::LossOfFrame),
        (alarms.red, Alarm::LossOfSignal),
        (alarms.yellow, Alarm::RemoteDefect),
    ];
    causes.into_iter().find_map(|(is_on, alarm)| is_on.then_some(alarm))
}
