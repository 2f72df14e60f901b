//! Rate limits for any number of hosts, in a fixed amount of memory.
//!
//! Hosts share limiters at random, so somebody with many addresses can use them all up. The host
//! that has last proved an account's password therefore has a limiter of its own.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use crate::config::address::host_of;
use crate::ports::RateLimiter;

pub struct HostLimiters {
    unused: RateLimiter,
    shared: Vec<RateLimiter>,
    /// By account.
    proven: BTreeMap<String, (IpAddr, RateLimiter)>,
    hasher: RandomState,
}

impl HostLimiters {
    pub fn new(limiter: RateLimiter, shared: usize) -> Self {
        let (proven, hasher) = Default::default();
        Self { unused: limiter, shared: vec![limiter; shared], proven, hasher }
    }

    /// The host's limiter for one account, or for all that it sends.
    pub fn get(&mut self, ip: IpAddr, account: Option<&str>) -> &mut RateLimiter {
        let host = host_of(ip);
        let place = self.hasher.hash_one((host, account)) as usize % self.shared.len();
        let own = (self.proven.iter_mut())
            .find(|(name, (at, _))| *at == host && account.is_none_or(|it| it == *name));
        own.map_or(&mut self.shared[place], |(_, (_, limiter))| limiter)
    }

    /// The host has proved the password of `account`, which is a configured one.
    pub fn note_proof(&mut self, ip: IpAddr, account: &str) {
        let host = host_of(ip);
        if self.proven.get(account).is_none_or(|(at, _)| *at != host) {
            self.proven.insert(account.to_owned(), (host, self.unused));
        }
    }
}
