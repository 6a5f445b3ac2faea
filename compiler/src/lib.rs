//! Slotwise's compiler from ONNX networks to homomorphic circuits.
