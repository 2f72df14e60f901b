//! Keeps recorded sound out of the system's file cache.
//!
//! Sound is written at megabytes a second, and seldom read. Left in the cache it would push out all
//! else, and finding fresh memory for it can cost as much as all the rest of recording.

use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::path::Path;

use rustix::fs::{Advice, fadvise};

pub struct PageCache {
    /// It is never closed, since that would drop SQLite's locks on the file in the whole process.
    file: ManuallyDrop<File>,
    length: u64,
}

impl PageCache {
    pub fn of(database: &Path) -> io::Result<Self> {
        let file = ManuallyDrop::new(File::open(database)?);
        Ok(Self { length: file.metadata()?.len(), file })
    }

    /// Drops what the file has grown by. The system keeps any page that is not on the disk yet.
    pub fn drop_new_pages(&mut self) {
        let length = self.file.metadata().map_or(self.length, |file| file.len());
        if length > self.length {
            _ = fadvise(&*self.file, self.length, None, Advice::DontNeed);
        }
        self.length = length;
    }
}
