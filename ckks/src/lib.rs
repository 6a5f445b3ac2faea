//! RNS-CKKS with vectorised kernels, the cryptography under Slotwise.
