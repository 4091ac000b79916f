//go:build !amd64

package codec

func (*kernel) run([][]byte) { panic("codec: formulas have kernels only on amd64") }
