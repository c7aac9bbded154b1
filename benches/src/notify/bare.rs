//! The least that a receiver can do: read, check the CRC, acknowledge.

use std::sync::Arc;

use anyhow::{Result, ensure};
use crc::{CRC_16_MCRF4XX, Crc, Table};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::tally::Tally;

pub(super) static CRC: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MCRF4XX);
pub(super) const ACKNOWLEDGEMENT: [u8; 7] = [0x02, 0x00, 0x07, 0xFF, 0x32, 0x54, 0x47];

pub(super) async fn serve(socket: TcpListener, tally: Arc<Tally>) -> Result<()> {
    loop {
        // A connection that fails is closed, which fails the load generator.
        tokio::spawn(receive(socket.accept().await?.0, tally.clone()));
    }
}

async fn receive(mut stream: TcpStream, tally: Arc<Tally>) -> Result<()> {
    stream.set_nodelay(true)?;
    let mut buffer = Vec::with_capacity(512);
    while stream.read_buf(&mut buffer).await? > 0 {
        while let [_, high, low, ..] = *buffer
            && let Some(frame) = buffer.get(..u16::from_be_bytes([high, low]).into())
        {
            let holds = |(body, crc): (_, &[u8; 2])| CRC.checksum(body).to_le_bytes() == *crc;
            ensure!(frame.split_last_chunk().is_some_and(holds), "a wrong checksum");
            tally.count();
            buffer.drain(..frame.len());
            stream.write_all(&ACKNOWLEDGEMENT).await?;
        }
    }
    Ok(())
}
