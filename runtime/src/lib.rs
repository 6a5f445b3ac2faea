//! Slotwise's client and server: packing, encryption, evaluation and decryption.
