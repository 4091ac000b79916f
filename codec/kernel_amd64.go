package codec

// run trusts that the operands have one length, a positive multiple of vectorBytes.
func (k *kernel) run(operands [][]byte) { formulaAVX2(k.number, operands, k.products) }

//go:noescape
func formulaAVX2(number int, operands [][]byte, products [][32]byte)
