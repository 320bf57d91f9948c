//! A datagram socket that its block reads on the container's thread, without ever waiting.

#![allow(unsafe_code)]

use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

/// The longest datagram that a container's thread decodes: what one Ethernet frame holds.
pub const MAX_DIRECT: usize = 1472;

pub struct Socket {
    socket: UdpSocket,
    /// The kernel's count of dropped datagrams, as last seen.
    drops: u32,
}

impl Socket {
    pub fn duplicate(socket: BorrowedFd<'_>) -> Option<Self> {
        let socket = UdpSocket::from(socket.try_clone_to_owned().ok()?);
        socket.set_nonblocking(true).ok().map(|()| Self { socket, drops: 0 })
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    /// As much of the next datagram as fits. It stays the next.
    pub fn peek<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        self.socket.peek(buffer).ok().map(|length| &buffer[..length])
    }

    pub fn take<'b>(&self, buffer: &'b mut [u8]) -> Option<&'b [u8]> {
        self.socket.recv(buffer).ok().map(|length| &buffer[..length])
    }

    /// Returns whether there was a datagram.
    pub fn skip(&self) -> bool {
        self.take(&mut []).is_some()
    }

    /// How many datagrams have found the kernel's buffer full since the last call.
    pub fn take_drops(&mut self) -> u32 {
        let mut counts = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
        let (socket, mut size) = (self.socket.as_raw_fd(), size_of_val(&counts) as libc::socklen_t);
        let (level, counts_at) = (libc::SOL_SOCKET, counts.as_mut_ptr().cast());
        // SAFETY: the pointer is to as many bytes as `size` says.
        if unsafe { libc::getsockopt(socket, level, libc::SO_MEMINFO, counts_at, &raw mut size) }
            < 0
        {
            return 0;
        }
        let [.., drops] = counts;
        drops.wrapping_sub(std::mem::replace(&mut self.drops, drops))
    }
}
