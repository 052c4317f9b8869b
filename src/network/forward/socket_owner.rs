//! Rejects connections to a forward port from other users of the host, who could impersonate any
//! peer.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

/// Checks that the client end of a loopback connection belongs to our user or to the daemon's.
pub struct OwnerCheck {
    /// Our user id, or `None` if this system cannot look up a socket's owner.
    user: Option<u32>,
}

impl OwnerCheck {
    /// Tests the lookup on a connection to ourselves, and logs a warning if it fails.
    pub fn new() -> Self {
        let user = connect_to_self().and_then(|(from, to, _open)| owner(from, to));
        if let Err(error) = &user {
            tracing::warn!(
                "cannot tell which user owns a loopback connection ({error}), so any user of this host can pose as \
                 any peer; run tspages on a host or in a container of its own"
            );
        }
        Self { user: user.ok() }
    }

    pub fn verify(&self, from: SocketAddr, to: SocketAddr, daemon: Option<u32>) -> io::Result<()> {
        if self.user.is_none() || [self.user, daemon].contains(&Some(owner(from, to)?)) {
            return Ok(());
        }
        Err(io::Error::other("it comes from another user of this host"))
    }
}

fn connect_to_self() -> io::Result<(SocketAddr, SocketAddr, impl Sized)> {
    let listener = std::net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
    let stream = std::net::TcpStream::connect(listener.local_addr()?)?;
    Ok((stream.local_addr()?, stream.peer_addr()?, (listener, stream)))
}

/// Asks the kernel about one socket, as in sock_diag(7). Reading `/proc/net/tcp` instead would
/// cost more with every connection that is open.
#[cfg(target_os = "linux")]
fn owner(from: SocketAddr, to: SocketAddr) -> io::Result<u32> {
    use rustix::net::{
        AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netlink, recv, send,
        socket_with,
    };

    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const NLM_F_REQUEST: u16 = 1;
    const IPPROTO_TCP: u8 = 6;
    const TCP_ESTABLISHED: u8 = 1;
    // Offsets in the reply: an `nlmsghdr`, then an `inet_diag_msg`.
    const TYPE: usize = 4;
    const STATE: usize = 17;
    const UID: usize = 80;

    let padded = |address: SocketAddr| match address {
        SocketAddr::V4(address) => (u128::from(address.ip().to_bits()) << 96).to_be_bytes(),
        SocketAddr::V6(address) => address.ip().octets(),
    };
    let family = if from.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
    let request: [&[u8]; 12] = [
        // nlmsghdr: length, type, flags, sequence number and port id
        &72_u32.to_ne_bytes(),
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &NLM_F_REQUEST.to_ne_bytes(),
        &[0; 8],
        // inet_diag_req_v2: family, protocol, no extensions, any state
        &[family.as_raw().to_le_bytes()[0], IPPROTO_TCP, 0, 0],
        &[0xff; 4],
        // inet_diag_sockid: ports, addresses, any interface, no cookie
        &from.port().to_be_bytes(),
        &to.port().to_be_bytes(),
        &padded(from),
        &padded(to),
        &[0; 4],
        &[0xff; 8],
    ];
    let kernel = socket_with(
        AddressFamily::NETLINK,
        SocketType::DGRAM,
        SocketFlags::CLOEXEC,
        Some(netlink::SOCK_DIAG),
    )?;
    send(&kernel, &request.concat(), SendFlags::empty())?;
    let mut reply = [0; UID + 4];
    recv(&kernel, &mut reply, RecvFlags::DONTWAIT)?; // The kernel has answered by the time `send` returns.

    // A socket that its owner has closed would be reported as root's.
    if !reply[TYPE..].starts_with(&SOCK_DIAG_BY_FAMILY.to_ne_bytes())
        || reply[STATE] != TCP_ESTABLISHED
    {
        return Err(io::Error::other("the kernel has no such connection"));
    }
    let [.., a, b, c, d] = reply;
    Ok(u32::from_ne_bytes([a, b, c, d]))
}

#[cfg(not(target_os = "linux"))]
fn owner(_: SocketAddr, _: SocketAddr) -> io::Result<u32> {
    Err(io::Error::other("that requires Linux"))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn only_an_open_connection_of_the_right_user_is_admitted() {
        let me = rustix::process::geteuid().as_raw();
        let check = OwnerCheck::new();
        assert_eq!(check.user, Some(me));

        let (from, to, open) = connect_to_self().unwrap();
        assert!(check.verify(from, to, None).is_ok());
        assert!(OwnerCheck { user: Some(me + 1) }.verify(from, to, None).is_err());
        assert!(OwnerCheck { user: Some(me + 1) }.verify(from, to, Some(me)).is_ok());
        drop(open);
        assert!(check.verify(from, to, None).is_err());
    }
}
