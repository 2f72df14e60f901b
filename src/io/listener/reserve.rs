//! File descriptors that are set aside, so that a listener still accepts when all others are in use.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use rustix::io::Errno;

/// A browser opens up to six connections at once.
const SPARE_DESCRIPTORS: usize = 8;

/// Unbound sockets, which do nothing but hold a descriptor each.
#[derive(Clone)]
pub struct DescriptorReserve(Arc<Mutex<Vec<UnixDatagram>>>);

impl DescriptorReserve {
    pub fn open() -> Self {
        let reserve = Self(Arc::default());
        reserve.refill();
        reserve
    }

    /// The next client of `poll_accept`, on a spare descriptor if there is no other. Cancelling
    /// this loses none.
    pub async fn accept<T>(&self, poll_accept: impl Fn(&mut Context) -> Poll<io::Result<T>>) -> T {
        let poll = |context: &mut Context| {
            let mut polled = poll_accept(context);
            if let Poll::Ready(Err(error)) = &polled
                && matches!(Errno::from_io_error(error), Some(Errno::MFILE | Errno::NFILE))
                && self.spares().pop().is_some()
            {
                polled = poll_accept(context);
            }
            self.refill();
            polled
        };
        super::retry_accept(|| std::future::poll_fn(poll)).await
    }

    /// Runs `client`, which owns a connection. The descriptor is taken back as soon as that is
    /// closed, or the next call would get it.
    pub fn serve<F: Future>(&self, client: F) -> impl Future<Output = F::Output> + use<F> {
        let refill = RefillOnDrop(self.clone());
        async move {
            let _refill = refill;
            client.await
        }
    }

    /// Whether the next client would have to wait for a descriptor.
    pub fn is_empty(&self) -> bool {
        self.spares().is_empty()
    }

    fn refill(&self) {
        let mut spares = self.spares();
        let missing = spares.len()..SPARE_DESCRIPTORS;
        spares.extend(missing.map_while(|_| UnixDatagram::unbound().ok()));
    }

    fn spares(&self) -> MutexGuard<'_, Vec<UnixDatagram>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct RefillOnDrop(DescriptorReserve);

impl Drop for RefillOnDrop {
    fn drop(&mut self) {
        self.0.refill();
    }
}
