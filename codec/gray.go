package codec

import "slices"

// InGrayOrder returns the same code with the sub-chunks of every chunk in another order, in
// which those that a helper sends lie in about half as many runs. Place i of a chunk has the
// sub-chunk that the reflected Gray code of i names, in base d−k+1. Only Clay codes differ
// from their usual order.
func (c *Code) InGrayOrder() *Code {
	inner, ok := c.scheme.(*layered)
	if !ok || inner.groups < 2 {
		return c
	}
	g := &gray{inner: inner, layerAt: make([]int, c.alpha), placeOf: make([]int, c.alpha)}
	for place := range c.alpha {
		layer := grayCode(place, inner.q, inner.groups)
		g.layerAt[place], g.placeOf[layer] = layer, place
	}
	return newCode(c.params, c.alpha, g)
}

// grayCode has each digit count up and down in turn, so that neighbours differ in one digit.
func grayCode(i, base, digits int) (code int) {
	for weight := power(base, digits-1); weight > 0; weight /= base {
		digit := i / weight % base
		if i/weight/base%2 == 1 {
			digit = base - 1 - digit
		}
		code += digit * weight
	}
	return code
}

// gray renames the symbols of a scheme, and so costs its programs nothing.
type gray struct {
	inner            *layered
	layerAt, placeOf []int
}

// picked returns the symbols with these indexes.
func picked(symbols []sum, indexes []int) []sum {
	if symbols == nil {
		return nil
	}
	chosen := make([]sum, len(indexes))
	for i, index := range indexes {
		chosen[i] = symbols[index]
	}
	return chosen
}

func (g *gray) decode(b *builder, chunks [][]sum) error {
	for i, chunk := range chunks {
		chunks[i] = picked(chunk, g.placeOf)
	}
	err := g.inner.decode(b, chunks)
	for i, chunk := range chunks {
		chunks[i] = picked(chunk, g.layerAt)
	}
	return err
}

// sentPlaces lists the places that helpers send to repair a chunk. They ascend, so that a
// drive reads them in one pass.
func (g *gray) sentPlaces(lost int) (places []int) {
	for _, layer := range g.inner.layersWithoutPartner(g.inner.node(lost)) {
		places = append(places, g.placeOf[layer])
	}
	slices.Sort(places)
	return places
}

func (g *gray) helpers(lost int, available chunkSet) []Helper {
	var rows [][]byte
	for _, place := range g.sentPlaces(lost) {
		rows = append(rows, g.inner.units[place])
	}
	helpers := g.inner.helpers(lost, available)
	for i := range helpers {
		helpers[i].Rows = rows
	}
	return helpers
}

func (g *gray) repair(b *builder, lost int, helpers []Helper, sent [][]sum) ([]sum, error) {
	places := g.sentPlaces(lost)
	var inLayerOrder []int
	for _, layer := range g.inner.layersWithoutPartner(g.inner.node(lost)) {
		inLayerOrder = append(inLayerOrder, slices.Index(places, g.placeOf[layer]))
	}
	byLayer := make([][]sum, len(sent))
	for i := range sent {
		byLayer[i] = picked(sent[i], inLayerOrder)
	}
	chunk, err := g.inner.repair(b, lost, helpers, byLayer)
	return picked(chunk, g.layerAt), err
}
