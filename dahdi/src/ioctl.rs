//! The requests of DAHDI's `user.h`, with their arguments. This is the project's only call into the driver.

use std::ffi::c_int;
use std::fs::File;
use std::io;

/// `struct dahdi_params`
#[repr(C)]
#[derive(Default)]
pub struct Params {
    pub channo: c_int,
    pub spanno: c_int,
    pub chanpos: c_int,
    pub sigtype: c_int,
    pub unused: [c_int; 30],
}

/// `struct dahdi_spaninfo`
#[repr(C, packed)]
pub struct SpanInfo {
    pub spanno: c_int,
    names: [u8; 60],
    pub alarms: c_int,
    counts: [c_int; 14],
    pub totalchans: c_int,
    rest: [u8; 186],
}

impl SpanInfo {
    pub fn of(spanno: c_int) -> Self {
        Self { spanno, names: [0; _], alarms: 0, counts: [0; _], totalchans: 0, rest: [0; _] }
    }
}

/// `struct dahdi_bufferinfo`. Its policies are 0, which passes each buffer on at once.
#[repr(C)]
#[derive(Default)]
pub struct BufferInfo {
    pub policies: [c_int; 2],
    pub numbufs: c_int,
    pub bufsize: c_int,
    pub unused: [c_int; 2],
}

/// Declares a function for each request: its direction, its number and the type of its argument.
macro_rules! requests {
    ($($name:ident = $direction:ident($number:literal, $argument:ty);)*) => {$(
        #[cfg(target_os = "linux")]
        #[expect(unsafe_code, reason = "an ioctl has no safe form")]
        pub fn $name(file: &File, argument: &mut $argument) -> io::Result<()> {
            use std::os::fd::AsRawFd;
            let request = libc::$direction::<$argument>(0xDA, $number);
            // SAFETY: the request's code holds the size of the argument, and the driver touches no more
            // than that. The argument holds only integers, so whatever the driver writes is valid.
            match unsafe { libc::ioctl(file.as_raw_fd(), request, std::ptr::from_mut(argument)) } {
                ..0 => Err(io::Error::last_os_error()),
                _ => Ok(()),
            }
        }

        #[cfg(not(target_os = "linux"))]
        pub fn $name(_: &File, _: &mut $argument) -> io::Result<()> {
            Err(io::ErrorKind::Unsupported.into())
        }
    )*};
}

requests! {
    get_params = _IOWR(5, Params);
    get_event = _IOR(8, c_int);
    span_status = _IOWR(10, SpanInfo);
    set_buffers = _IOW(27, BufferInfo);
    set_audio_mode = _IOW(32, c_int);
    specify = _IOW(38, c_int);
    set_law = _IOW(39, c_int);
}
